/** What is wrong with, or doubtful about, one item. */
export interface Remark {
  /** The item as it was read. It is empty if the whole input is at fault. */
  readonly item: string
  readonly code:
    | 'not-text'
    | 'too-long'
    | 'name'
    | 'url'
    | 'invalid'
    | 'host-bits'
    | 'not-public'
    | 'very-wide'
    | 'in-comment'
    | 'maybe-interval'
  /** One sentence for the person who typed. It is plain text, so escape it in a page. */
  readonly message: string
  /** The item's line, counted from 1. It is absent if the whole input is at fault. */
  readonly line?: number
}
