// The files that decide who gets in, and the tests that run against their mutants. A mutant's run
// ends at the first failure, so the quick files that kill the most come first.
const tests = (...names) => names.map((name) => `test/${name}.test.js`)

export const GROUPS = {
  rules: {
    sources: ['lib/core/rules/{judge,client,engine}.ts'],
    tests: tests('core/rules/verdicts', 'core/rules/engine', 'core/rules/open-ranges'),
  },
  reading: {
    sources: ['lib/core/rules/{read-rules,rules}.ts', 'lib/core/options/properties.ts'],
    tests: tests(
      'core/rules/uses',
      'core/rules/verdicts',
      'core/rules/engine',
      'core/rules/read-once',
    ),
  },
  matcher: {
    sources: ['lib/core/lists/matcher.ts'],
    tests: tests('core/lists/matcher'),
  },
  paths: {
    sources: ['service/src/access/{paths,path-readings}.ts'],
    tests: tests('service/path-rules', 'service/forward-auth-paths'),
  },
  'forward-auth': {
    sources: ['service/src/access/forward-auth.ts'],
    tests: tests('service/check-routes', 'service/forward-auth-paths', 'service/forward-auth'),
  },
  headers: {
    sources: ['lib/fastify/request/rewrite-headers.ts', 'service/src/gateway/routing-headers.ts'],
    tests: tests('fastify/request/rewrite-headers', 'service/routing-headers'),
  },
  access: {
    sources: ['service/src/access/{access,policies}.ts'],
    tests: tests(
      'service/path-rules',
      'service/refusals',
      'service/enforcement',
      'service/ended-streams',
      'service/forward-auth-paths',
      'service/unknown-clients',
      'service/paths',
      'service/operator',
      'fastify/routes/explain-refusals',
    ),
  },
  guards: {
    sources: ['lib/fastify/guards/{enforcer,hooks}.ts'],
    tests: tests(
      'fastify/guards/enforcer',
      'fastify/guards/functions',
      'fastify/guards/guards',
      'fastify/guards/wiring',
      'fastify/listeners',
      'fastify/proxy-listener',
      'fastify/routes/explain-refusals',
    ),
  },
  routes: {
    sources: ['lib/fastify/guards/{route-guards,every-request,hook-spec}.ts'],
    tests: tests(
      'fastify/guards/route-guards',
      'fastify/guards/every-request',
      'fastify/guards/wiring',
      'core/rules/read-once',
    ),
  },
  refusals: {
    sources: ['lib/fastify/guards/{refuse,claim-sent}.ts'],
    tests: tests(
      'fastify/guards/claim-sent',
      'fastify/guards/refuse',
      'fastify/guards/enforcer',
      'fastify/guards/functions',
      'fastify/guards/refusal',
    ),
  },
  listeners: {
    sources: ['lib/fastify/listeners/{filter,recognize}.ts'],
    tests: tests('fastify/listeners', 'integrations/listeners'),
  },
  walk: {
    sources: ['lib/core/resolve/{walk,resolve,relayed,info}.ts'],
    tests: tests(
      'core/resolve/answers',
      'core/resolve/undeclared-proxies',
      'core/resolve/walk',
      'core/resolve/shortcuts',
      'core/resolve/stacks',
      'fastify/request/override',
    ),
  },
  'parse-ranges': {
    sources: ['lib/core/lists/parse-ranges.ts', 'lib/core/lists/typed/{lines,warnings}.ts'],
    tests: tests('core/lists/parse-ranges', 'core/lists/pasted-ranges'),
  },
  containers: {
    sources: ['lib/core/lists/containers/{networks,watch}.ts'],
    tests: tests('core/lists/containers', 'fastify/containers'),
  },
}
