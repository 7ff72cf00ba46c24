/** How long start-up may wait for a list, and what to say when that has passed. */
export interface StartupDeadline {
  readonly milliseconds: number
  readonly problem: string
}

/** Waits for the lists that `start` starts. Its argument rejects at the deadline. */
export async function withinDeadline(
  deadline: StartupDeadline | undefined,
  start: (overdue: Promise<never>) => Array<Promise<void>>,
): Promise<void> {
  let timer: NodeJS.Timeout | undefined
  const overdue = new Promise<never>((_, reject) => {
    if (deadline === undefined) return
    timer = setTimeout(() => reject(new Error(deadline.problem)), deadline.milliseconds)
  })
  // The deadline may pass while no list waits for it, which must not be an unhandled rejection.
  overdue.catch(() => undefined)
  try {
    await Promise.all(start(overdue))
  } finally {
    clearTimeout(timer)
  }
}
