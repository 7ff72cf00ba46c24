import type { FastifyRequest } from 'fastify'

const MEDIA_TYPES = { text: 'text/plain', json: 'application/json', html: 'text/html' }

type Format = keyof typeof MEDIA_TYPES

/** Weight, then how exactly the type is named, then how early (RFC 9110, section 12.5.1). */
function preference(ranges: string[][], type: string): number[] {
  for (const [vagueness, name] of [type, `${type.split('/')[0]}/*`, '*/*'].entries()) {
    const position = ranges.findIndex(([range]) => range === name)
    if (position >= 0) {
      const weight = Number(
        ranges[position].find((parameter) => parameter.startsWith('q='))?.slice(2) ?? 1,
      )
      return weight > 0 ? [weight, -vagueness, -position] : [0, 0, 0]
    }
  }
  return [0, 0, 0]
}

/** Whether `?format=`, or else `accept`, asks for `other` rather than the route's usual format. */
export function prefers(request: FastifyRequest, other: Format, usual: Format): boolean {
  const format = (request.query as { format?: unknown } | undefined)?.format
  if (format === other || format === usual) return format === other
  const { accept } = request.headers
  if (typeof accept !== 'string' || accept === '*/*') return false
  const ranges = accept
    .toLowerCase()
    .split(',')
    .map((range) => range.split(';').map((part) => part.trim()))
  const usualRank = preference(ranges, MEDIA_TYPES[usual])
  return (
    (preference(ranges, MEDIA_TYPES[other])
      .map((value, index) => value - usualRank[index])
      .find((lead) => lead !== 0) ?? 0) > 0
  )
}
