import { describeCutBlock, looksCut } from '../address/cut-block'
import type { Logger } from '../logger'

// Rules can come with each request, so there is no end to the blocks that might be remembered.
const MAX_WARNINGS = 1000

/** Warns once of each block in the options whose prefix length looks cut short. */
export class CutBlockWatch {
  private readonly warned = new Set<string>()

  constructor(private readonly log: Logger | undefined) {}

  check(item: string, option: string): void {
    if (this.warned.size === MAX_WARNINGS || !looksCut(item)) return
    // A copy, since the item may be a slice that keeps a long text alive.
    const block = Buffer.from(item).toString()
    if (this.warned.has(block)) return
    this.warned.add(block)
    const last = this.warned.size === MAX_WARNINGS ? ' No more such blocks will be reported.' : ''
    this.log?.warn({ option }, `${option}: ${describeCutBlock(block)}${last}`)
  }
}
