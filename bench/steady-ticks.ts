// A full collection at a moment when no tick is queued can leave process.nextTick several times slower for good.
// Whether it happens depends on the timing of start-up and idle spells, so every server under load keeps one tick alive.
import { createHook } from 'node:async_hooks'

export const kept: object[] = []

const hook = createHook({ init: (_id, _type, _trigger, resource) => kept.push(resource) }).enable()
process.nextTick(() => undefined)
hook.disable()
