import { timingSafeEqual } from 'node:crypto'

/**
 * Accepted values for a credential. They are private fields, so that no log or inspection shows
 * them.
 */
export class Secret {
  readonly #values: Buffer[]

  constructor(values: string | readonly string[]) {
    this.#values = [values].flat().map((value) => Buffer.from(value))
  }

  /** The time taken does not depend on how much of the guess is right, its length included. */
  matches(guess: string | undefined): boolean {
    if (guess === undefined) return false
    const bytes = Buffer.from(guess)
    let matched = false
    for (const value of this.#values) {
      const sameLength = bytes.length === value.length
      if (timingSafeEqual(sameLength ? bytes : value, value) && sameLength) matched = true
    }
    return matched
  }
}
