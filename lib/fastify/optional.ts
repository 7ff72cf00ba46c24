/* eslint-disable @typescript-eslint/no-require-imports -- import() would fail under test runners that sandbox CommonJS */

/** Features that most applications leave off, and so need not load. */
export const optional = {
  sources: (): typeof import('../core/lists/sources/start') => require('../core/lists/sources/start'),
  geo: (): typeof import('../core/geo/databases') => require('../core/geo/databases'),
  proxyProtocol: (): typeof import('./proxy-listener') => require('./proxy-listener'),
  explain: (): typeof import('./routes/explain') => require('./routes/explain'),
}
