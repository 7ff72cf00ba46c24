// `npm run bundle` runs this file, which emits all the JavaScript.
// tsc only checks the source, and adds the declarations to dist/.
import { chmodSync, existsSync, readdirSync, readFileSync, rmSync } from 'node:fs'
import { isAbsolute, relative, resolve } from 'node:path'
import { build } from 'rolldown'

const PLUGIN_ENTRY = resolve('lib/index.ts')
const DOCTOR_ENTRY = resolve('lib/doctor/bin.ts')
const BUNDLED_LISTS = 'lib/core/lists/bundled.json'
const TYPEBOX_LICENCE = readFileSync('node_modules/@sinclair/typebox/license', 'utf8')

const isPackage = (id) => !id.startsWith('.') && !isAbsolute(id)
const isTypeBox = (id) => id.includes('@sinclair')

function filesIn(folder) {
  if (!existsSync(folder)) return []
  return readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => resolve(entry.parentPath, entry.name))
}

const sourcesIn = (...folders) => folders.flatMap(filesIn).filter((file) => file.endsWith('.ts'))

/**
 * Empties the output folders. tsc's files stay, so that it only has to check what has changed,
 * unless one of them has lost its source.
 */
function clean() {
  const isFromTsc = (file) => file.endsWith('.d.ts') || file.endsWith('.tsbuildinfo')
  const sourceOf = (file) => file.replace(resolve('dist'), '.').replace(/\.d\.ts$/, '.ts')
  const isJoined = (file) => file === resolve('dist/index.d.ts')
  const isOrphan = (file) =>
    file.endsWith('.d.ts') && !isJoined(file) && !existsSync(sourceOf(file))

  const files = filesIn('dist')
  const stale = files.some(isOrphan) ? ['dist'] : files.filter((file) => !isFromTsc(file))
  for (const path of [...stale, 'service/dist', 'build']) {
    rmSync(path, { recursive: true, force: true })
  }
}

/** Whether importing the plugin loads this module, before any option asks for a feature. */
function loadsWithPlugin(id, graph) {
  const importers = new Set(graph.getModuleInfo(id).importers)
  // The loop also visits what it adds, so it reaches the indirect importers.
  for (const importer of importers) {
    for (const next of graph.getModuleInfo(importer).importers) importers.add(next)
  }
  return importers.has(PLUGIN_ENTRY)
}

/** The manual sends users to this file for the date and the source of each list. */
const copyBundledLists = {
  name: 'copy-bundled-lists',
  generateBundle() {
    this.emitFile({ type: 'asset', fileName: BUNDLED_LISTS, source: readFileSync(BUNDLED_LISTS) })
  },
}

/** npm makes a command executable only when it links it, and each build writes the file anew. */
const makeExecutable = (file) => ({
  name: 'make-executable',
  writeBundle: () => chmodSync(file, 0o755),
})

const commonJs = ({ output, ...options }) => ({
  platform: 'node',
  tsconfig: 'tsconfig.json',
  transform: { target: 'node20' },
  external: isPackage,
  // lib/index.ts assigns to `module.exports` on purpose.
  checks: { commonJsVariableInEsm: false },
  ...options,
  output: {
    format: 'cjs',
    strict: true,
    sourcemap: true,
    comments: false,
    // One other character would make V8 keep the whole file in two bytes for each.
    charset: 'ascii',
    // A real import() would fail under test runners that sandbox CommonJS.
    dynamicImportInCjs: false,
    postFooter: ({ moduleIds }) => (moduleIds.some(isTypeBox) ? `/*!\n${TYPEBOX_LICENCE}\n*/` : ''),
    ...output,
  },
})

/** The parts of TypeBox that we use load many times faster than its hundreds of files. */
const inlineTypeBox = {
  external: (id) => isPackage(id) && !isTypeBox(id),
  treeshake: { moduleSideEffects: (id) => !isTypeBox(id) },
}

/** What the plugin's package ships. Each import() in the source becomes a chunk of its own. */
const pluginAndDoctor = commonJs({
  ...inlineTypeBox,
  input: { index: PLUGIN_ENTRY, 'lib/doctor/bin': DOCTOR_ENTRY },
  plugins: [copyBundledLists, makeExecutable('dist/lib/doctor/bin.js')],
  output: {
    dir: 'dist',
    chunkFileNames: 'bundle/[name].js',
    // The entry replaces `module.exports`, so it cannot hold what the other chunks need too.
    codeSplitting: {
      groups: [
        { debugName: 'core', name: (id, graph) => (loadsWithPlugin(id, graph) ? 'core' : null) },
      ],
    },
  },
})

/** Names each source by its path under `root`, so that two folders may use one file name. */
const byPathUnder = (root, files) =>
  Object.fromEntries(files.map((file) => [relative(root, file).replace(/\.ts$/, ''), file]))

/** One file for each module, so that a bad variable is reported before Fastify has loaded. */
const service = commonJs({
  ...inlineTypeBox,
  input: byPathUnder('service/src', sourcesIn('service/src')),
  preserveEntrySignatures: 'allow-extension',
  plugins: [makeExecutable('service/dist/main.js')],
  output: { dir: 'service/dist', chunkFileNames: '[name].js' },
})

const fileByFile = (input, dir, root = '.') =>
  commonJs({ input, output: { dir, preserveModules: true, preserveModulesRoot: root } })

/** The unit tests require these singly. The package leaves them out. */
const modulesForTests = fileByFile(
  sourcesIn('lib').filter((file) => file !== DOCTOR_ENTRY),
  'dist',
)

const programs = fileByFile(sourcesIn('examples', 'bench', 'scripts'), 'build')

const otherThanEntry = sourcesIn('lib').filter((file) => file !== PLUGIN_ENTRY)

/** c8 counts lines that never ran as covered when a file has several sources, so it gets these. */
const unbundled = [
  fileByFile({ ...byPathUnder('.', otherThanEntry), index: PLUGIN_ENTRY }, 'dist'),
  fileByFile(sourcesIn('service/src'), 'service/dist', 'service/src'),
]
const bundled = [pluginAndDoctor, service, modulesForTests]

clean()
// Rolldown's own command would print a line for each of some 500 files.
await build([...(process.argv.includes('--unbundled') ? unbundled : bundled), programs])
