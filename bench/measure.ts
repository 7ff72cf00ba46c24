import assert from 'node:assert/strict'
import { randomBelow } from './traffic'

const WARM_UP_ROUNDS = 5
const ROUNDS = 31
const ROUND_MS = 20

function quantile (values: number[], fraction: number): number {
  return values.toSorted((left, right) => left - right)[Math.round((values.length - 1) * fraction)]
}

export function median (values: number[]): number {
  return quantile(values, 0.5)
}

/** The median of the ratios within each round, and the quartiles. Pairing cancels the machine's slow drift. */
export function ratio (tops: number[], bottoms: number[], digits = 1, margin = 0.25): string {
  const ratios = tops.map((top, round) => top / bottoms[round])
  const [low, middle, high] = [0.5 - margin, 0.5, 0.5 + margin].map((fraction) => quantile(ratios, fraction).toFixed(digits))
  return `${middle} (${low} to ${high})`
}

/** The median of the ratios, and the interval in which the true median lies, with 95% confidence. The rounds must be independent. */
export function ratioWithInterval (tops: number[], bottoms: number[]): string {
  const margin = Math.min(0.5, 0.98 / Math.sqrt(tops.length))
  return ratio(tops, bottoms, 3, margin)
}

/** A new order for each round, so that no contender always follows the same one. */
export function shuffledOrder (count: number): number[] {
  const order: number[] = []
  for (let index = 0; index < count; index++) order.splice(randomBelow(index + 1), 0, index)
  return order
}

export interface Contender<Input> {
  readonly inputs: readonly Input[]
  readonly run: (input: Input) => string | null
}

function nanosecondsPerCall<Input> ({ inputs, run }: Contender<Input>): number {
  let calls = 0
  let characters = 0
  const start = performance.now()
  do {
    for (let index = 0; index < inputs.length; index++) characters += run(inputs[index])?.length ?? 0
    calls += inputs.length
  } while (performance.now() - start < ROUND_MS)
  if (characters === 0) throw new Error('a contender gave no answers')
  return (performance.now() - start) * 1e6 / calls
}

/** For each contender, its nanoseconds a call in each round. */
export function timeInTurn<Input> (contenders: Array<Contender<Input>>): number[][] {
  const times = contenders.map((): number[] => [])
  for (let round = 0; round < WARM_UP_ROUNDS + ROUNDS; round++) {
    for (const index of shuffledOrder(contenders.length)) times[index].push(nanosecondsPerCall(contenders[index]))
  }
  return times.map((rounds) => rounds.slice(WARM_UP_ROUNDS))
}

export function retainedBytes (): number {
  assert.ok(globalThis.gc, 'run node with --expose-gc')
  globalThis.gc()
  globalThis.gc()
  const { heapUsed, external } = process.memoryUsage()
  return heapUsed + external
}

export function printTable (title: string, header: string[], rows: string[][]): void {
  console.log(`\n${title}\n`)
  for (const cells of [header, header.map(() => '---'), ...rows]) console.log(`| ${cells.join(' | ')} |`)
}
