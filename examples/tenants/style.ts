export const STYLE = `
:root { color-scheme: light dark; --line: #8885; --muted: light-dark(#59636e, #a0a9b4) }
* { box-sizing: border-box }
body { margin: 0; font: 15px/1.5 system-ui, sans-serif; background: light-dark(#f5f6f8, #14171c) }
main { max-width: 58rem; margin: auto; padding: 1.5rem 1rem; overflow-wrap: anywhere }
h1 { margin: 0; font-size: 1.6rem }
h2 { margin: 0; font-size: 1.05rem }
p { margin: .2rem 0 .8rem; color: var(--muted) }
section { margin: 1rem 0; padding: 1.2rem; border: 1px solid var(--line); border-radius: 10px;
  background: light-dark(#fff, #1d2128) }
.field { display: grid; grid-template-columns: repeat(auto-fit, minmax(14rem, 1fr)); gap: 1rem }
textarea, code { font: 13px/1.6 ui-monospace, monospace }
textarea { width: 100%; padding: .6rem; border: 1px solid var(--line); border-radius: 6px; resize: vertical }
textarea[aria-invalid=true] { border-color: #d1242f }
ul { margin: 0; padding: 0; list-style: none; font-size: 14px }
li, .notice { margin-bottom: .5rem; padding: .45rem .7rem; border-left: 3px solid; border-radius: 4px }
li code { display: block }
.error { border-color: #d1242f; background: #d1242f18 }
.warning { border-color: #bf8700; background: #bf87001c }
.notice { border-color: #0969da; background: #0969da18; color: inherit }
.understood { border-color: var(--line); max-height: 12rem; overflow-y: auto }
.alarm { margin: .8rem 0; padding: 1rem; border-radius: 6px; background: #b3151f; color: #fff; font-size: 1.1rem }
h2 code { font-size: inherit }
.row { display: flex; flex-wrap: wrap; gap: .8rem; align-items: center; margin-top: .8rem }
label.row { flex-wrap: nowrap }
button { padding: .45rem 1rem; border: 1px solid var(--line); border-radius: 6px; font: inherit; cursor: pointer }
button[value=save] { background: #0969da; color: #fff; font-weight: 600 }
table { width: 100%; border-collapse: collapse; text-align: left }
th, td { padding: .4rem .6rem .4rem 0; border-top: 1px solid var(--line) }
`
