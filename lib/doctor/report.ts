import { isInternal } from '../core/address/kind'
import { escapeUnprintableInJson, printable } from '../core/text'
import type { ProbeResult, Report } from './examine'
import { FORMS } from './probes'

const CELLS: Record<ProbeResult['outcome'], string> = {
  unchanged: 'ok',
  changed: 'CHANGED',
  inconclusive: 'unclear',
}

function row(header: string, cells: readonly string[]): string {
  return (header.padEnd(28) + cells.map((cell) => cell.padEnd(10)).join('')).trimEnd()
}

function table(probes: ProbeResult[]): string[] {
  const cell = (header: string, form: string): string => {
    const result = probes.find((probe) => probe.header === header && probe.form === form)
    return result === undefined ? '-' : CELLS[result.outcome]
  }
  const headers = [...new Set(probes.map(({ header }) => header))]
  return headers.length === 0
    ? []
    : [
        row('Forged header', FORMS),
        ...headers.map((header) =>
          row(
            header,
            FORMS.map((form) => cell(header, form)),
          ),
        ),
      ]
}

function verdictLine({ verdict, forgeable, closed, address, expected }: Report): string {
  switch (verdict) {
    case 'forgeable':
      return `FAIL: the address can be forged with ${forgeable.map(({ header }) => header).join(', ')}.`
    case 'open':
      return (
        `FAIL: not closed: ${closed
          .filter(({ outcome }) => outcome === 'open')
          .map(({ path }) => path)
          .join(', ')}.` +
        (isInternal(address)
          ? '\nThe application takes the doctor for an insider. If it is one, run it from outside. If not, a proxy hides its address.'
          : '')
      )
    case 'wrong-address':
      return `FAIL: the answer is ${address}, not ${expected}.`
    case 'sound':
      return `PASS: no forged header changed the answer${closed.length > 0 ? ', or opened a closed path' : ''}.`
    default:
      return 'INCONCLUSIVE: it could not show that the set-up is sound.'
  }
}

/** Much of a report is the server's text, so every line is escaped here, in one place. */
export function formatReport(report: Report, asJson: boolean): string {
  if (asJson) return `${escapeUnprintableInJson(JSON.stringify(report, null, 2))}\n`
  const paragraphs = [
    [`${report.url} sees this machine as: ${report.address ?? 'unknown'}`],
    table(report.probes),
    ...report.forgeable.map(({ header, mend }) => [`Mend ${header}: ${mend}`]),
    report.closed.map(
      ({ path, outcome, evidence }) =>
        `${path} is ${outcome === 'inconclusive' ? 'unclear' : outcome}${evidence === null ? '' : `: ${evidence}`}.`,
    ),
    report.findings.map((finding) => `Finding: ${finding}`),
    report.warnings.map((warning) => `Warning: ${warning}`),
    ...report.advice.map(({ message, options }) => [
      `Advice: ${message}`,
      ...(options === null ? [] : [`  ${JSON.stringify(options)}`]),
    ]),
    [verdictLine(report)],
  ]
  return `${paragraphs
    .filter((lines) => lines.length > 0)
    .map((lines) => lines.map(printable).join('\n'))
    .join('\n\n')}\n`
}
