import type { IncomingHttpHeaders } from 'node:http'
import { withDashes } from './headers'

/**
 * Some back ends take the path or its start from these headers, which would get round `paths`.
 * The files for forward auth in docs/proxies remove the same ones.
 */
export const ROUTING_HEADERS: ReadonlySet<string> = new Set([
  'script-name', // gunicorn, as SCRIPT_NAME
  'path-info', // gunicorn, as PATH_INFO
  'x-script-name', // mod_wsgi, and many WSGI applications
  'x-forwarded-script-name', // mod_wsgi and Plack
  'x-traversal-path', // Plack
  'x-vhm-root', // Pyramid
  'x-forwarded-prefix', // Spring, Werkzeug, Symfony and ASP.NET Core
  'x-forwarded-path', // Roundcube, and adapters for serverless hosts
  'x-forwarded-uri', // Adapters for serverless hosts
  'x-original-url', // IIS sets it, and older Symfony and Zend route by it
  'x-rewrite-url', // The same, from ISAPI_Rewrite
  'x-original-uri', // Applications that expect nginx to rewrite the path
  'x-rewrite-uri', // The same
  'x-envoy-original-path', // Applications that expect Envoy to rewrite the path
  'x-waws-unencoded-url', // ASP.NET Core applications written for Azure App Service
  'x-matched-path', // Next.js
  'x-now-route-matches', // Next.js, for a route's parameters
  'x-middleware-rewrite', // Next.js
  'x-invoke-path', // Older Next.js
  'x-astro-path', // Astro's adapter for Vercel
])

export function removeRoutingHeaders(headers: IncomingHttpHeaders): void {
  for (const name in headers) {
    if (ROUTING_HEADERS.has(withDashes(name))) headers[name] = undefined
  }
}
