import type { Address } from './address'
import { parseIpv4 } from './ipv4'
import { packRun, RUN_TO_COMPRESS } from './zero-run'

const COLON = 0x3a
const DOT = 0x2e
const MAX_LENGTH = 'ffff:ffff:ffff:ffff:ffff:ffff:255.255.255.255'.length
const UPPER_CASE = 16

/** A digit's value, plus `UPPER_CASE` for A to F; -1 for other characters. */
const HEX_DIGITS = new Int8Array(128).fill(-1)
for (let value = 0; value < 16; value++) {
  HEX_DIGITS[value.toString(16).toUpperCase().charCodeAt(0)] = value | UPPER_CASE
  HEX_DIGITS[value.toString(16).charCodeAt(0)] = value
}

const groups = new Int32Array(8)

/** Parses the text forms of RFC 4291, section 2.2. A mapped address stays IPv6. */
export function parseIpv6(text: string, start: number, end: number, into: Address): boolean {
  if (end - start < 2 || end - start > MAX_LENGTH) return false
  let position = start
  let count = 0
  let gap = -1
  let zeroGroups = 0
  let digitsSeen = 0
  let canonical = true

  if (text.charCodeAt(start) === COLON) {
    if (text.charCodeAt(start + 1) !== COLON) return false
    gap = 0
    position += 2
  }
  while (position < end) {
    if (count === 8) return false
    const groupStart = position
    let group = 0
    let code = 0
    for (; position < end; position++) {
      code = text.charCodeAt(position)
      const digit = code < 128 ? HEX_DIGITS[code] : -1
      if (digit < 0) break
      group = (group << 4) | (digit & 15)
      digitsSeen |= digit
    }
    if (code === DOT) {
      if (count > 6 || !parseIpv4(text, groupStart, end, into)) return false
      groups[count++] = into.word0 >>> 16
      groups[count++] = into.word0 & 0xffff
      canonical = false
      break
    }
    const length = position - groupStart
    if (length === 0 || length > 4) return false
    if (length > 1 && group >> ((length - 1) * 4) === 0) canonical = false
    if (group === 0) zeroGroups |= 1 << count
    groups[count++] = group
    if (position === end) break
    if (code !== COLON || ++position === end) return false
    if (text.charCodeAt(position) === COLON) {
      if (gap >= 0) return false
      gap = count
      position++
    }
  }

  const omitted = 8 - count
  if (gap < 0 !== (omitted === 0)) return false
  let compressedRun = 0
  if (gap >= 0) {
    for (let index = 7; index >= gap; index--) {
      groups[index] = index - omitted >= gap ? groups[index - omitted] : 0
    }
    const beforeGap = zeroGroups & ((1 << gap) - 1)
    zeroGroups = beforeGap | (((1 << omitted) - 1) << gap) | ((zeroGroups ^ beforeGap) << omitted)
    compressedRun = packRun(gap, omitted)
  }
  into.setIpv6(
    (groups[0] << 16) | groups[1],
    (groups[2] << 16) | groups[3],
    (groups[4] << 16) | groups[5],
    (groups[6] << 16) | groups[7],
  )
  if (canonical && digitsSeen < UPPER_CASE && RUN_TO_COMPRESS[zeroGroups] === compressedRun) {
    into.setSpelling(text, start, end)
  }
  return true
}
