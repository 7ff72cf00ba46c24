const timers = require('node:timers/promises')

const HOUR = 3_600_000

/**
 * Watches the timers of an hour or more, which no test waits for. The function that it returns
 * runs the shortest one that is still pending, as if its time had come.
 */
function watchLongTimers(t) {
  const { setTimeout, clearTimeout } = globalThis
  const pending = new Map()
  t.capture(globalThis, 'setTimeout', (callback, delay, ...args) => {
    const timer = setTimeout(callback, delay, ...args)
    if (delay >= HOUR) pending.set(timer, { delay, run: () => callback(...args) })
    return timer
  })
  t.capture(globalThis, 'clearTimeout', (timer) => {
    pending.delete(timer)
    clearTimeout(timer)
  })
  return function expireShortest() {
    const [[timer, { run }]] = [...pending].sort(([, a], [, b]) => a.delay - b.delay)
    globalThis.clearTimeout(timer)
    run()
  }
}

/** Collects the first pause that each list would take, in ms. The list then stops refreshing. */
function recordPauses(t) {
  const pauses = []
  t.capture(timers, 'setTimeout', async (pause) => {
    pauses.push(pause)
    return false
  })
  return pauses
}

module.exports = { HOUR, watchLongTimers, recordPauses }
