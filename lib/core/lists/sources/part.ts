import { type List, type Reading, readList } from '../formats/range-file'
import type { Load } from './loaders'
import { ShapeCheck } from './shape-check'

export type CreateLoader = (reading: Reading, shapeCheck?: ShapeCheck) => Load

/** One file or URL of a source that has a cache. It keeps what the cache stores beside ranges. */
export class Part {
  /** The shape of the last good list that had one. */
  shape: string | undefined
  /** What `parse` was given for the last good list. */
  text: Buffer = Buffer.alloc(0)
  private readonly shapeCheck = new ShapeCheck()
  private readonly loader: Load
  private last: List | undefined
  private parsedInThisLoad = ''

  constructor(
    private readonly reading: Reading,
    createLoader: CreateLoader,
  ) {
    this.loader = createLoader(this.recordingParse(reading), this.shapeCheck)
  }

  readonly load: Load = async (stop) => {
    try {
      const list = await this.loader(stop)
      if (list !== this.last) this.accept(list)
      return list
    } finally {
      this.parsedInThisLoad = ''
    }
  }

  /** From now on, refuses a list whose shape is not the one that the cache recorded. */
  holdToShape(shape: string | undefined): void {
    this.shapeCheck.cachedShape = shape
    this.shape ??= shape
  }

  /** Reads a text from the cache with today's `parse`. */
  parseAgain(text: Buffer): Promise<List> {
    return readList(text, this.reading)
  }

  private accept(list: List): void {
    this.last = list
    this.shape = list.shape ?? this.shape
    this.text = Buffer.from(this.parsedInThisLoad)
  }

  /** The same reading, with a `parse` that notes the text that it is given. */
  private recordingParse(reading: Reading): Reading {
    const { parse } = reading
    if (parse === undefined) return reading
    return {
      ...reading,
      parse: (text: string) => {
        this.parsedInThisLoad = text
        return parse(text)
      },
    }
  }
}
