/** Packs a run of IPv6 groups into one number, so that runs compare with `===`. */
export function packRun(start: number, length: number): number {
  return (start << 4) | length
}

function longestRun(zeroGroups: number): number {
  let best = 0
  for (let group = 0, length = 0; group < 8; group++) {
    length = ((zeroGroups >> group) & 1) === 1 ? length + 1 : 0
    if (length >= 2 && length > (best & 15)) best = packRun(group - length + 1, length)
  }
  return best
}

/**
 * The run that `::` must replace (RFC 5952, section 4.2), or 0 for none.
 * The index has bit n set when group n is zero.
 */
export const RUN_TO_COMPRESS: Uint8Array = Uint8Array.from({ length: 256 }, (_, zeroGroups) =>
  longestRun(zeroGroups),
)
