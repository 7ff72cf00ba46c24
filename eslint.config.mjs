import js from '@eslint/js'
import globals from 'globals'
import typescript from 'typescript-eslint'

// A folder imports only from those above it. docs/project/architecture.md has the same list.
const LAYERS = [
  'core/address',
  'core/options',
  'core/lists',
  'core/geo',
  'core/resolve',
  'core/rules',
  'core/advice',
  'core/proxy-protocol',
  'fastify',
  'doctor',
]

// dpdm, which looks for circles of imports, does not follow this form.
const NO_INLINE_TYPE_IMPORT = {
  selector: 'TSImportType Literal[value=/^\\./]',
  message: 'Use `import type`, so that the check for circles sees this import.',
}

function forbidImports(files, ...patterns) {
  const selectors = [
    'ImportDeclaration',
    'ExportNamedDeclaration',
    'ExportAllDeclaration',
    'ImportExpression',
    'CallExpression[callee.name="require"]',
  ]
  const paths = `:matches(${selectors}) > Literal, TSImportType Literal`
  const rules = patterns.map(([pattern, message]) => ({
    selector: `:matches(${paths})[value=/${pattern.replaceAll('/', '\\u002f')}/]`,
    message,
  }))
  return { files, rules: { 'no-restricted-syntax': ['error', NO_INLINE_TYPE_IMPORT, ...rules] } }
}

const NO_FASTIFY = ['^@?fastify|/types/fastify$', 'The core knows nothing of Fastify.']

function layerRules(files, index) {
  const below = LAYERS.slice(index + 1).map((layer) => layer.split('/').at(-1))
  return forbidImports(
    files,
    [
      `^(\\.\\.?/)+(core/)?((${below.join('|')})/|index$)`,
      'A folder imports only from those above it in LAYERS.',
    ],
    ...(files[0].includes('core') ? [NO_FASTIFY] : []),
  )
}

// The same order for service/src/. The files at its top put the folders together.
const SERVICE_LAYERS = [
  'config',
  'http',
  'redis',
  'connections',
  'telemetry',
  'rate-limit',
  'access',
  'echo',
  'gateway',
  'commands',
]

const ONLY_PUBLIC_INTERFACE = [
  '/lib/|^fastify-client-ip/dist',
  'The service uses only the public interface of the plugin.',
]

function serviceLayerRules(layer, index) {
  const allowed = SERVICE_LAYERS.slice(0, index + 1).join('|')
  return forbidImports([`service/src/${layer}/**/*.ts`], ONLY_PUBLIC_INTERFACE, [
    `^(\\.\\./)+(?!\\.\\./|(${allowed})/)`,
    'A folder imports only from those above it in SERVICE_LAYERS.',
  ])
}

export default [
  { ignores: ['**/dist', 'build', 'coverage'] },
  js.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: {
      curly: ['error', 'multi-line'],
      eqeqeq: 'error',
      'no-nested-ternary': 'error',
      'prefer-const': 'error',
    },
  },
  ...typescript.configs.strict.map((config) => ({ ...config, files: ['**/*.{ts,mts,cts}'] })),
  {
    files: ['{lib,service,examples,bench,scripts}/**/*.ts'],
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      // Prettier wraps code, but not comments. A long string or pattern may stay whole.
      'max-len': ['error', { code: 1000, comments: 100, ignorePattern: 'eslint-disable' }],
    },
  },
  forbidImports(['lib/*.ts']),
  layerRules(['lib/core/*.ts'], -1),
  ...LAYERS.map((layer, index) => layerRules([`lib/${layer}/**/*.ts`], index)),
  forbidImports(['service/**/*.ts'], ONLY_PUBLIC_INTERFACE),
  ...SERVICE_LAYERS.map(serviceLayerRules),
  forbidImports(['service/src/gateway/client/**/*.ts'], ONLY_PUBLIC_INTERFACE, [
    '^\\.\\./',
    "The gateway's HTTP client imports nothing else of the service.",
  ]),
]
