import assert from 'node:assert/strict'
import { randomBelow } from './traffic'

const WARM_UP_ROUNDS = 5
const ROUNDS = 31
const ROUND_MS = 20

const ascending = (values: number[]): number[] => values.toSorted((left, right) => left - right)

export function median(values: number[]): number {
  const sorted = ascending(values)
  return (sorted[(values.length - 1) >> 1] + sorted[values.length >> 1]) / 2
}

/**
 * Formats the ratios as "median (low to high)", where low and high are `rank` places from each end.
 * Each ratio compares two results of one round, which cancels the machine's slow drift.
 */
function describeRatios(
  numerators: number[],
  denominators: number[],
  rank: number,
  digits: number,
): string {
  const ratios = ascending(numerators.map((value, round) => value / denominators[round]))
  const [middle, low, high] = [median(ratios), ratios[rank - 1], ratios[ratios.length - rank]].map(
    (value) => value.toFixed(digits),
  )
  return `${middle} (${low} to ${high})`
}

/** The median ratio, with its quartiles. */
export function ratio(numerators: number[], denominators: number[], digits = 1): string {
  return describeRatios(numerators, denominators, Math.ceil(numerators.length / 4), digits)
}

/**
 * The median ratio, with a 95% confidence interval by the sign test. It needs six independent
 * rounds or more.
 */
export function ratioWithInterval(numerators: number[], denominators: number[]): string {
  const rounds = numerators.length
  // The number of ratios below the true median is binomial, with this standard deviation.
  const deviation = Math.sqrt(rounds) / 2
  const rank = Math.max(1, Math.floor(rounds / 2 - 1.96 * deviation))
  return describeRatios(numerators, denominators, rank, 3)
}

/** A new order for each round, so that no contender always follows the same one. */
export function shuffledOrder(count: number): number[] {
  const order: number[] = []
  for (let index = 0; index < count; index++) order.splice(randomBelow(index + 1), 0, index)
  return order
}

export interface Contender<Input> {
  readonly inputs: readonly Input[]
  readonly run: (input: Input) => string | null
}

function nanosecondsPerCall<Input>({ inputs, run }: Contender<Input>): number {
  let calls = 0
  let characters = 0
  const start = performance.now()
  do {
    for (let index = 0; index < inputs.length; index++) {
      characters += run(inputs[index])?.length ?? 0
    }
    calls += inputs.length
  } while (performance.now() - start < ROUND_MS)
  if (characters === 0) throw new Error('a contender gave no answers')
  return ((performance.now() - start) * 1e6) / calls
}

/** For each contender, its nanoseconds a call in each round. */
export function timeInTurn<Input>(contenders: Array<Contender<Input>>): number[][] {
  const times = contenders.map((): number[] => [])
  for (let round = 0; round < WARM_UP_ROUNDS + ROUNDS; round++) {
    for (const index of shuffledOrder(contenders.length)) {
      times[index].push(nanosecondsPerCall(contenders[index]))
    }
  }
  return times.map((rounds) => rounds.slice(WARM_UP_ROUNDS))
}

export function retainedBytes(): number {
  assert.ok(globalThis.gc, 'run node with --expose-gc')
  globalThis.gc()
  globalThis.gc()
  const { heapUsed, external } = process.memoryUsage()
  return heapUsed + external
}

export function printTable(title: string, header: string[], rows: string[][]): void {
  console.log(`\n${title}\n`)
  for (const cells of [header, header.map(() => '---'), ...rows]) {
    console.log(`| ${cells.join(' | ')} |`)
  }
}
