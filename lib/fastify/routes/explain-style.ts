export const PAGE_STYLE = `
:root { color-scheme: light dark; --page: #f6f7f9; --card: #fff; --ink: #1b2230; --soft: #586174; --line: #c9cfda; --good: #126b3f; --warn: #8a5300; --bad: #b3261e }
@media (prefers-color-scheme: dark) {
  :root { --page: #11151c; --card: #1b212c; --ink: #e8ecf3; --soft: #a0aabb; --line: #3d4759; --good: #6fd69e; --warn: #f0b95c; --bad: #ff9088 }
}
* { box-sizing: border-box }
body { margin: 0; background: var(--page); color: var(--ink); font: 16px/1.5 system-ui, sans-serif; overflow-wrap: anywhere }
main { max-width: 62rem; margin: auto; padding: 1.5rem 1rem 2rem }
h1, code, pre, .address { font-family: ui-monospace, Menlo, Consolas, "DejaVu Sans Mono", monospace }
h1 { margin: 0; font-size: clamp(1.4rem, 6vw, 2.3rem); line-height: 1.25 }
h2, .label { color: var(--soft); font-size: .8rem; font-weight: 600; letter-spacing: .05em; text-transform: uppercase }
h2 { margin: 1.75rem 0 .6rem }
p { margin: .25rem 0 }
code, pre { font-size: .875rem }
pre { margin: .6rem 0 0; padding: .6rem .75rem; border-radius: .35rem; background: var(--page); white-space: pre-wrap }
.good { --tone: var(--good) } .warn { --tone: var(--warn) } .bad { --tone: var(--bad) }
.badge { margin-right: .4rem; padding: .05rem .6rem; border: 1px solid; border-radius: 1rem; color: var(--tone); font-weight: 600; white-space: nowrap }
.card, .chain li { padding: .75rem 1rem; border: 1px solid var(--tone, var(--line)); border-radius: .5rem; background: var(--card) }
.chain { display: flex; flex-wrap: wrap; gap: 1.75rem; margin: 0; padding: 0; list-style: none }
.chain li { position: relative; flex: 1 1 10rem; min-width: 0 }
.chain li + li::before { content: "\\2192"; position: absolute; top: calc(50% - .75rem); left: -1.8rem; width: 1.75rem; color: var(--soft); text-align: center }
.chain .label { color: var(--tone, var(--soft)) }
.chain .unread { border-style: dashed; background: none }
.address { font-weight: 600 }
.note { color: var(--soft); font-size: .875rem }
dl { display: grid; grid-template-columns: 14rem minmax(0, 1fr); gap: .35rem 1rem; margin: 0 }
dt { color: var(--soft) } dd { margin: 0 }
a { color: inherit }
form { display: flex; flex-wrap: wrap; align-items: end; gap: .5rem .75rem }
label { flex: 1 1 11rem } label.method { flex: 0 1 6rem }
input, button { padding: .35rem .6rem; border: 1px solid var(--soft); border-radius: .35rem; font: inherit }
input { display: block; width: 100%; background: var(--page); color: inherit }
::placeholder { color: var(--soft); font-style: italic }
button { min-width: 5.5rem; border-color: var(--ink); background: var(--ink); color: var(--card); cursor: pointer }
.answer, .counts { margin-top: .75rem }
table { width: 100%; border-collapse: collapse }
th { color: var(--soft); font-size: .875rem; font-weight: 400; text-align: left; white-space: nowrap }
th, td { padding: .35rem .75rem .35rem 0; vertical-align: baseline }
tbody tr { border-top: 1px solid var(--line) }
td { font-size: .875rem } td:first-child { white-space: nowrap } td:nth-child(even) { width: 42% }
@media (max-width: 44rem) {
  thead { display: none }
  tr { display: grid; grid-template-columns: minmax(0, 1fr) auto; grid-auto-flow: dense; padding: .4rem 0 }
  td:nth-child(n) { width: auto; padding: 0 } td:nth-child(even) { grid-column: 1 / -1 }
  .chain { flex-direction: column; flex-wrap: nowrap }
  .chain li { flex: none }
  .chain li + li::before { content: "\\2193"; top: -1.7rem; left: calc(50% - .875rem) }
  dl { display: block } dd + dt { margin-top: .5rem }
}
`
