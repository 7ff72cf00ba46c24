// Preloaded by cost.ts. On each SIGUSR2 it writes to descriptor 3 the bytes allocated on the heap
// since the one before.
import { writeSync } from 'node:fs'
import { GCProfiler, getHeapStatistics } from 'node:v8'

let profiler: GCProfiler | undefined
let usedBefore = 0

process.on('SIGUSR2', () => {
  const used = getHeapStatistics().used_heap_size
  const collections = profiler?.stop().statistics ?? []
  const freed = collections.reduce(
    (sum, { beforeGC, afterGC }) =>
      sum + beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize,
    0,
  )
  writeSync(3, String(used - usedBefore + freed))
  profiler = new GCProfiler()
  profiler.start()
  usedBefore = getHeapStatistics().used_heap_size
})
