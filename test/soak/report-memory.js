/* global gc */
// Preloaded into the service, which then says on SIGUSR2 how much memory it keeps.
process.on('SIGUSR2', () => {
  gc()
  gc()
  const { heapUsed, external } = process.memoryUsage()
  console.log(JSON.stringify({ msg: 'memory', bytes: heapUsed + external }))
})
