// Node's HTTP/2 client can report a stream that was cut as one that ended, so downloads ask for
// HTTP/1.1. They still go through fetch's global dispatcher, which holds the application's proxy
// and certificates. No public interface tells whether the application has set one.
import { runInThisContext } from 'node:vm'

interface Dispatcher {
  dispatch(options: object, handler: object): boolean
}

// Node's fetch is undici, which offers HTTP/2 unasked from version 8, in Node 26.
const OFFERS_HTTP2 = Number.parseInt(process.versions.undici ?? '0', 10) >= 8

/** undici keeps a dispatcher for each generation of its handlers, and fetch may be an older one. */
function globalDispatcherFor(handler: object): Dispatcher {
  const generation = 'onRequestStart' in handler ? 2 : 1
  const key = Symbol.for(`undici.globalDispatcher.${generation}`)
  // Jest's sandbox has a `globalThis` of its own, while Node's fetch keeps to the real one.
  return Reflect.get(globalThis, key) ?? Reflect.get(runInThisContext('globalThis'), key)
}

const dispatcher: Dispatcher = {
  dispatch: (options, handler) =>
    globalDispatcherFor(handler).dispatch({ ...options, allowH2: false }, handler),
}

/** Options for fetch. A dispatcher may ignore them, so `checkWhole` does not count on them. */
export const PREFER_HTTP1: object = OFFERS_HTTP2 ? { dispatcher } : {}
