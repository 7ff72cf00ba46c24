// Calls the scripts, and gives their answers names.
import { randomBytes } from 'node:crypto'
import type { Connection } from './connection'

/** A place in a list's history. The stamp tells apart two histories of the same length. */
export interface Position {
  readonly revision: string
  readonly stamp: string
}

export const NOWHERE: Position = { revision: '-1', stamp: '' }

/** A member, and its end on the clock of `performance.now()`. A removed one has ended already. */
export type Member = [range: string, deadline: number]

/** Add for so many milliseconds, add for good, or remove. */
export type Action = number | 'inf' | 'remove'

export interface Reading {
  /** `'lost'`: the log does not lead on from the reader's position, so it must scan the list. */
  readonly progress: 'current' | 'behind' | 'lost'
  readonly position: Position
  /** The present state of the members that were written since the reader's position. */
  readonly changes: Member[]
  readonly page: Member[]
  /** Where the scan goes on, or `''` when it is over. */
  readonly cursor: string
  /** Changes when Redis loses the list. It is `''` until the first write. */
  readonly epoch: string
  /** The number of members. */
  readonly count: number
  /** Members that other programs have added, less those that they have removed. */
  readonly editsByHand: number
  /** Expired members are left, and another reading would delete some. */
  readonly hasMoreToDelete: boolean
}

export interface Written {
  /** The state of the ranges after the change. */
  readonly changes: Member[]
  /** How many of them were removed before their end. */
  readonly removed: number
}

type ReadReply = [Reading['progress'], now: string, changes: string[], page: string[], ...string[]]
type WriteReply = [outcome: 'stored' | 'full', now: string, changes: string[], removed: string]

/** Only the time that is left crosses from Redis's clock to ours, so the two need not agree. */
function membersOf(rangesAndScores: string[], redisNow: string): Member[] {
  const offset = performance.now() - Number(redisNow)
  const members: Member[] = []
  for (let index = 0; index < rangesAndScores.length; index += 2) {
    const expiry = Number(rangesAndScores[index + 1].replace('inf', 'Infinity'))
    members.push([rangesAndScores[index], expiry + offset])
  }
  return members
}

/** Reads the changes since `from`, and the next page of a scan unless `scanCursor` is `''`. */
export async function read(
  connection: Connection,
  from: Position,
  scanCursor: string,
): Promise<Reading> {
  const reply = await connection.run<ReadReply>('readList', from.revision, from.stamp, scanCursor)
  const [progress, now, changes, page, cursor, revision, stamp, epoch, count, edits, hasMore] =
    reply
  return {
    progress,
    position: { revision, stamp },
    changes: membersOf(changes, now),
    page: membersOf(page, now),
    cursor,
    epoch,
    count: Number(count),
    editsByHand: Number(edits),
    hasMoreToDelete: hasMore === 'true',
  }
}

export async function isUnchangedSince(connection: Connection, last: Reading): Promise<boolean> {
  const [epoch, revision, count] = await connection.peek()
  return epoch === last.epoch && revision === last.position.revision && Number(count) === last.count
}

/** `'full'` has changed nothing. */
export async function write(
  connection: Connection,
  ranges: string[],
  action: Action,
  limit: number,
): Promise<Written | 'full'> {
  const [outcome, now, changes, removed] = await connection.run<WriteReply>(
    'writeList',
    connection.channel,
    randomBytes(8).toString('hex'),
    String(action),
    String(limit),
    ...ranges,
  )
  return outcome === 'full'
    ? outcome
    : { changes: membersOf(changes, now), removed: Number(removed) }
}
