import { type List, type Reading, readList } from '../formats/range-file'
import type { Load } from './loaders'

/** One file or URL of a source that has a cache. It keeps what the cache needs beside the ranges. */
export class Part {
  /** The shape of the last good list that had one. */
  shape: string | undefined
  /** What `parse` was given for the last good list. */
  text: Buffer = Buffer.alloc(0)
  private loader: Load
  private last: List | undefined
  private parsedInThisLoad = ''
  private cachedShape: string | undefined

  constructor(
    private readonly reading: Reading,
    private readonly createLoader: (reading: Reading) => Load,
  ) {
    this.loader = this.startAfresh()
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
    this.cachedShape = shape
    this.shape ??= shape
  }

  /** Reads a text from the cache with today's `parse`. */
  parseAgain(text: Buffer): Promise<List> {
    return readList(text, this.reading)
  }

  private accept(list: List): void {
    const { cachedShape } = this
    if (cachedShape !== undefined && list.shape !== undefined && list.shape !== cachedShape) {
      // The loader has taken this list for a good one, and would hold later ones to its shape.
      this.loader = this.startAfresh()
      throw new Error(
        `its shape has changed since its cache was written: it is now read as ${list.readAs}. ` +
          'If the change is meant, delete the cache and restart the application to accept it.',
      )
    }
    this.last = list
    this.shape = list.shape ?? this.shape
    this.text = Buffer.from(this.parsedInThisLoad)
  }

  private startAfresh(): Load {
    const { parse } = this.reading
    if (parse === undefined) return this.createLoader(this.reading)
    return this.createLoader({
      ...this.reading,
      parse: (text: string) => {
        this.parsedInThisLoad = text
        return parse(text)
      },
    })
  }
}
