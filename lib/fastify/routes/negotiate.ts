import type { FastifyRequest } from 'fastify'

const MEDIA_TYPES = { text: 'text/plain', json: 'application/json', html: 'text/html' }

type Format = keyof typeof MEDIA_TYPES

/** How much an `accept` header wants one media type (RFC 9110, section 12.5.1). */
interface Preference {
  readonly weight: number
  /** 0 if the header names the type exactly, 1 if only its main type, and 2 if any type. */
  readonly vagueness: number
  readonly position: number
}

/** `null` if the type is not acceptable. Each range is a media range and its parameters. */
function preferenceFor(type: string, ranges: string[][]): Preference | null {
  const [mainType] = type.split('/')
  for (const [vagueness, name] of [type, `${mainType}/*`, '*/*'].entries()) {
    const position = ranges.findIndex(([range]) => range === name)
    if (position < 0) continue
    const quality = ranges[position].find((parameter) => parameter.startsWith('q='))
    const weight = quality === undefined ? 1 : Number(quality.slice(2))
    return weight > 0 ? { weight, vagueness, position } : null
  }
  return null
}

function outranks(left: Preference | null, right: Preference | null): boolean {
  if (left === null) return false
  if (right === null) return true
  if (left.weight !== right.weight) return left.weight > right.weight
  if (left.vagueness !== right.vagueness) return left.vagueness < right.vagueness
  return left.position < right.position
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
  return outranks(
    preferenceFor(MEDIA_TYPES[other], ranges),
    preferenceFor(MEDIA_TYPES[usual], ranges),
  )
}
