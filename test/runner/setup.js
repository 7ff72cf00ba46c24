// `node --test` loads this into each test file's process, before tap.

// With this variable, tap sends the runner an event for each assertion. Plain text is cheaper.
delete process.env.NODE_TEST_CONTEXT

// tap allows a file 30 seconds, which is too few on a busy machine.
process.env.TAP_TIMEOUT ??= '600'
