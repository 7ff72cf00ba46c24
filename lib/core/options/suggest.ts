export function editDistance(left: string, right: string): number {
  let previous = Array.from({ length: right.length + 1 }, (_, column) => column)
  for (let row = 1; row <= left.length; row++) {
    const current = [row]
    for (let column = 1; column <= right.length; column++) {
      const substitution = previous[column - 1] + (left[row - 1] === right[column - 1] ? 0 : 1)
      current[column] = Math.min(substitution, previous[column] + 1, current[column - 1] + 1)
    }
    previous = current
  }
  return previous[right.length]
}

/** The known word that `word` is most likely a slip for. */
export function nearest(word: string, known: Iterable<string>): string | undefined {
  let best: string | undefined
  let bestDistance = word.length > 4 ? 3 : 2
  for (const candidate of known) {
    if (Math.abs(candidate.length - word.length) >= bestDistance) continue
    const distance = editDistance(word.toLowerCase(), candidate.toLowerCase())
    if (distance < bestDistance) {
      best = candidate
      bestDistance = distance
    }
  }
  return best
}

/** "Did you mean …?", or the whole choice when nothing is near. */
export function suggest(word: string, known: readonly string[]): string {
  const match = nearest(word, known)
  return match === undefined ? `Choose from: ${known.join(', ')}.` : `Did you mean "${match}"?`
}
