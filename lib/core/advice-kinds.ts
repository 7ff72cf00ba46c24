// Every kind of advice that the plugin and the doctor give about proxies. Advice has the type
// `AdviceText`, which only `adviceText` makes, so none can be given without a kind from this list.
// test/core/advice/following.test.js follows each kind, and fails for one that has no case.

export const ADVICE_KINDS = {
  /** From a request, or at start-up. Each kind has the code under which it is logged. */
  logged: {
    'undeclared-proxy': 'undeclared-proxy',
    'unknown-container': 'undeclared-proxy',
    'address-lost': 'address-lost',
    'cdn-address': 'cdn-address',
    'header-missing': 'header-missing',
    'other-header': 'header-missing',
    'secret-mismatch': 'secret-mismatch',
    'hops-too-high': 'hops-too-high',
    'trust-too-narrow': 'trust-too-narrow',
    'cloudflare-worker': 'cloudflare-worker',
    'lambda-balancer': 'undeclared-proxy',
    'lambda-multi-value': 'header-missing',
    'lambda-adapter': 'lambda-adapter',
    'behind-edge': 'behind-edge',
    'inside-out': 'inside-out',
    'known-platform': 'known-platform',
    'platform-variant': 'known-platform',
    podman: 'podman',
    docker: 'docker',
  },
  hints: [
    'proxy-program',
    'container-tool',
    'loopback-name',
    'range-as-preset',
    'tcp-balancer',
    'top-level-rule',
    'trust-proxy-as-option',
    'trust-as-count',
    'trust-proxy-on',
    'override-beside-trust-proxy',
    'resolver-proxy-protocol',
    'resolver-container',
    'shorthand-beside-proxies',
    'trust-missing',
    'trust-beside-container',
    'profile-id-missing',
    'trusts-everyone',
    'header-rewritten',
    'header-is-credential',
  ],
  cures: [
    'open-echo-route',
    'declare-proxy',
    'keep-source',
    'add-vendor',
    'trust-sidecar',
    'header-dropped',
    'unknown-header',
    'platform-header',
    'remove-pick',
    'header-passed-on',
    'lower-hops',
    'count-hops',
  ],
} as const

export type LoggedKind = keyof typeof ADVICE_KINDS.logged
type AdviceKind = LoggedKind | (typeof ADVICE_KINDS)['hints' | 'cures'][number]

declare const hasKind: unique symbol
export type AdviceText = string & { readonly [hasKind]: true }

export function adviceText(_kind: AdviceKind, text: string): AdviceText {
  return text as AdviceText
}

/** The advice keeps its kind. */
export function withCaveat(advice: AdviceText, caveat: string): AdviceText {
  return `${advice} ${caveat}` as AdviceText
}
