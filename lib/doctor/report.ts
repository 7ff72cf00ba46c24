import { isInternal } from '../core/address/kind'
import { escapeUnprintableInJson, printable } from '../core/text'
import type { ClosedResult } from './closed'
import type { ProbeResult, Report } from './examine'
import { FORMS } from './probes'

const CELLS: Record<ProbeResult['outcome'], string> = {
  unchanged: 'ok',
  changed: 'CHANGED',
  inconclusive: 'unclear',
}

function table(probes: ProbeResult[]): string[] {
  const cell = (header: string, form: string): string => {
    const result = probes.find((probe) => probe.header === header && probe.form === form)
    return result === undefined ? '-' : CELLS[result.outcome]
  }
  const headers = [...new Set(probes.map(({ header }) => header))]
  if (headers.length === 0) return []
  const cellsFor = (header: string): string[] => FORMS.map((form) => cell(header, form))
  const width = Math.max(28, ...headers.map((header) => header.length + 2))
  const row = (header: string, cells: readonly string[]): string =>
    (header.padEnd(width) + cells.map((text) => text.padEnd(10)).join('')).trimEnd()
  return [row('Forged header', FORMS), ...headers.map((header) => row(header, cellsFor(header)))]
}

function closedLine({ path, outcome, evidence }: ClosedResult): string {
  const state = outcome === 'inconclusive' ? 'unclear' : outcome
  return evidence === null ? `${path} is ${state}.` : `${path} is ${state}: ${evidence}.`
}

function insiderHint({ verdict, address }: Report): string[] {
  if (verdict !== 'open' || !isInternal(address)) return []
  return [
    'The application takes the doctor for an insider. ' +
      'If it is one, run it from outside. If not, a proxy hides its address.',
  ]
}

function verdictLine(report: Report): string {
  const { verdict, forgeable, closed, address, expected } = report
  switch (verdict) {
    case 'forgeable': {
      const headers = forgeable.map(({ header }) => header)
      return `FAIL: the address can be forged with ${headers.join(', ')}.`
    }
    case 'open': {
      const paths = closed.filter(({ outcome }) => outcome === 'open').map(({ path }) => path)
      return `FAIL: not closed: ${paths.join(', ')}.`
    }
    case 'wrong-address':
      return `FAIL: the answer is ${address}, not ${expected}.`
    case 'sound':
      if (closed.length === 0) return 'PASS: no forged header changed the answer.'
      return 'PASS: no forged header changed the answer, or opened a closed path.'
    default:
      return 'INCONCLUSIVE: it could not show that the set-up is sound.'
  }
}

/**
 * Much of a report is the server's text, so every line is escaped here, in one place. A line end
 * within a line is escaped too: to start a new line, add an item to the paragraph.
 */
export function formatReport(report: Report, asJson: boolean): string {
  if (asJson) return `${escapeUnprintableInJson(JSON.stringify(report, null, 2))}\n`
  const paragraphs = [
    [`${report.url} sees this machine as: ${report.address ?? 'unknown'}`],
    table(report.probes),
    ...report.forgeable.map(({ header, mend }) => [`Mend ${header}: ${mend}`]),
    report.closed.map(closedLine),
    report.findings.map((finding) => `Finding: ${finding}`),
    report.warnings.map((warning) => `Warning: ${warning}`),
    ...report.advice.map(({ message, options }) => [
      `Advice: ${message}`,
      ...(options === null ? [] : [`  ${JSON.stringify(options)}`]),
    ]),
    [verdictLine(report), ...insiderHint(report)],
  ]
  const texts = paragraphs
    .filter((lines) => lines.length > 0)
    .map((lines) => lines.map(printable).join('\n'))
  return `${texts.join('\n\n')}\n`
}
