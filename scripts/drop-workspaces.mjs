// Takes `workspaces` out of the manifest that users install, because yarn warns about it.
// The checkout needs the field and npm cannot leave one out, so this edits npm's copies. It never
// edits the checkout's own package.json, which an interrupted `npm pack` would leave damaged.
import { readFileSync, writeFileSync } from 'node:fs'
import { resolve } from 'node:path'
import { env } from 'node:process'
import { gunzipSync, gzipSync } from 'node:zlib'

const original = readFileSync('package.json')
const manifest = JSON.parse(original.toString())
delete manifest.workspaces
const trimmed = `${JSON.stringify(manifest, null, 2)}\n`

/** The checksums that `npm pack` prints are those of the tarball before this edit. */
function editTarball() {
  const name = `${manifest.name}-${manifest.version}.tgz`
  const file = resolve(env.INIT_CWD, env.npm_config_pack_destination ?? '.', name)
  const archive = gunzipSync(readFileSync(file))
  const start = archive.indexOf(original)
  if (start === -1) throw new Error(`${file} does not hold this checkout's package.json`)

  // Spaces keep the entry's size, so the archive's headers stay valid.
  archive.fill(' ', start, start + original.length).write(trimmed, start)
  writeFileSync(file, gzipSync(archive, { level: 9 }))
}

const wroteTarball =
  env.npm_lifecycle_event === 'postpack' &&
  env.npm_command === 'pack' &&
  env.npm_config_dry_run !== 'true'

// npm sets this undocumented variable while it builds a git dependency in a temporary clone.
// Without it the field merely stays, which test/package/install.test.js would report.
const inTemporaryClone = env.npm_lifecycle_event === 'prepare' && '_PACOTE_NO_PREPARE_' in env

if (wroteTarball) editTarball()
else if (inTemporaryClone) writeFileSync('package.json', trimmed)
