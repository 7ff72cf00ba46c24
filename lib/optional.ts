/* eslint-disable @typescript-eslint/no-require-imports -- import() would fail under test runners that sandbox CommonJS */

/** Features that most applications leave off, and so need not load. */
export const optional = {
  sources: (): typeof import('./ranges/refresh') => require('./ranges/refresh'),
  proxyProtocol: (): typeof import('./proxy-protocol/listener') => require('./proxy-protocol/listener'),
  explain: (): typeof import('./routes/explain') => require('./routes/explain'),
}
