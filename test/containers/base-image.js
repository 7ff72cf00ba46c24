// The one image of these tests, made from this machine's Node and nginx, so that none is pulled.
const { execFileSync } = require('node:child_process')
const fs = require('node:fs')
const { dirname, join } = require('node:path')
const { buildSync } = require('esbuild')
const { ROOT } = require('../helpers/programs')

const PROGRAMS = [
  process.execPath,
  '/usr/sbin/nginx',
  '/usr/bin/env',
  '/usr/bin/curl',
  '/usr/bin/sh',
]
const FILES = {
  'etc/passwd': 'root:x:0:0::/:/bin/sh\nnode:x:1000:1000::/:/bin/sh\n',
  'etc/group': 'root:x:0:\nnode:x:1000:\n',
  'etc/nsswitch.conf': 'hosts: files dns\n',
  'etc/nginx/nginx.conf':
    'daemon off; user node; error_log stderr; events {} http { access_log off; include site.conf; }',
}

const codeInManual = (language) =>
  new RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\``, 'm').exec(
    fs.readFileSync(join(ROOT, 'docs/deploy/docker.md'), 'utf8'),
  )[1]

const librariesOf = (program) =>
  execFileSync('ldd', [program], { encoding: 'utf8' }).match(/\/\S+/g)

/** Gives the path of a tar file for `docker import`. Its nginx has the manual's file. */
function makeBaseImage(folder) {
  const root = join(folder, 'root')
  function place(path) {
    fs.mkdirSync(dirname(join(root, path)), { recursive: true })
    return join(root, path)
  }
  for (const program of PROGRAMS) {
    fs.copyFileSync(program, place(`usr/bin/${program.split('/').at(-1)}`))
    for (const library of librariesOf(program)) fs.copyFileSync(library, place(library))
  }
  fs.symlinkSync('usr/bin', place('bin'))
  for (const path of ['var/lib/nginx', 'var/log/nginx', 'run', 'tmp']) fs.mkdirSync(place(path))
  for (const [path, text] of Object.entries({
    ...FILES,
    'etc/nginx/site.conf': codeInManual('nginx'),
  })) {
    fs.writeFileSync(place(path), text)
  }
  const entryPoints = [join(__dirname, 'app.js')]
  buildSync({
    entryPoints,
    bundle: true,
    platform: 'node',
    outfile: place('app.js'),
    logLevel: 'error',
  })

  const archive = join(folder, 'base.tar')
  execFileSync('tar', ['-C', root, '-cf', archive, '.'])
  return archive
}

module.exports = { codeInManual, makeBaseImage }
