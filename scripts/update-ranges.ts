// Rewrites the bundled vendor lists:
// npm run update-ranges [-- --cloudflare <mirror url>] [--output <file>]
import { writeFile } from 'node:fs/promises'
import { parseArgs } from 'node:util'
import { rangeSetOf } from '../lib/core/address/parse-range'
import { messageOf } from '../lib/core/options/errors'
import { familyCovered } from '../lib/core/lists/coverage'
import { extractRanges, type Publisher } from '../lib/core/lists/formats/publishers'
import { download, isSafeUrl } from '../lib/core/lists/sources/download'
import { Matcher } from '../lib/core/lists/matcher'
import { VENDOR_NAMES, type VendorName, VENDORS } from '../lib/core/options/feeds'

const TIMEOUT_MS = 30_000

async function fetchList(name: VendorName, source: string): Promise<object> {
  try {
    const url = new URL(source)
    if (!isSafeUrl(url)) throw new Error('the URL must be https')
    const body = await download(url, { signal: AbortSignal.timeout(TIMEOUT_MS) })
    const document = JSON.parse(String(body?.bytes))
    const published = extractRanges(document, VENDORS[name] as Publisher).map(String)
    const ranges = [...new Set(published)]
    if (familyCovered(new Matcher(rangeSetOf(ranges))) !== undefined) {
      throw new Error('the list covers everyone')
    }
    return {
      date: new Date().toISOString().slice(0, 10),
      source,
      ranges: ranges.sort(new Intl.Collator('en', { numeric: true }).compare),
    }
  } catch (error) {
    throw new Error(`${name}: ${messageOf(error)}`, { cause: error })
  }
}

async function main(): Promise<void> {
  const { values } = parseArgs({
    options: {
      cloudflare: { type: 'string' },
      cloudfront: { type: 'string' },
      fastly: { type: 'string' },
      output: { type: 'string', default: 'lib/core/lists/bundled.json' },
    },
  })
  // Nothing is written unless every list is good.
  const lists = await Promise.all(
    VENDOR_NAMES.map(async (name) => [
      name,
      await fetchList(name, values[name] ?? VENDORS[name].urls[0]),
    ]),
  )
  await writeFile(values.output, `${JSON.stringify(Object.fromEntries(lists), null, 2)}\n`)
  console.log(`Wrote ${values.output}`)
}

main().catch((error: unknown) => {
  console.error(messageOf(error))
  process.exitCode = 1
})
