import type { List } from '../formats/range-file'

/**
 * Holds the downloads of one URL to one shape. A server's error text can read as a list too, but
 * hardly in the shape of the real one.
 */
export class ShapeCheck {
  /** The shape that the cache recorded, once the cache has stood in for the URL. */
  cachedShape: string | undefined
  private lastDownload: List | undefined

  /** Throws if the shape has changed. An empty list has no shape, and always passes. */
  check(list: List): void {
    const { lastDownload, cachedShape } = this
    if (list.shape === undefined || list === lastDownload) return
    if (lastDownload !== undefined && list.shape !== lastDownload.shape) {
      throw new Error(
        `its shape has changed: it was read as ${lastDownload.readAs}, and now as ` +
          `${list.readAs}. If the change is meant, restart the application to accept it.`,
      )
    }
    if (cachedShape !== undefined && list.shape !== cachedShape) {
      // A download from before the cache was read must not keep out a list of the cache's shape.
      this.lastDownload = undefined
      throw new Error(
        `its shape has changed since its cache was written: it is now read as ${list.readAs}. ` +
          'If the change is meant, delete the cache and restart the application to accept it.',
      )
    }
    this.lastDownload = list
  }
}
