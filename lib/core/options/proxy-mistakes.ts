// What people write in `proxies` that is no preset, and the line that they need instead.
import { quote } from '../text'
import { CONTAINER_PREFIX } from './presets'

const PROXY_PROGRAMS =
  /^(?:nginx(?:-proxy(?:-manager)?)?|openresty|traefik|caddy|haproxy|apache2?|httpd|envoy|varnish|kong)$/
const CONTAINER_TOOLS = /^(?:docker(?:[ -]?(?:compose|swarm))?|compose|swarm|podman|containers?)$/
const LOOPBACK_NAMES = /^(?:localhost|loopback|unix)$/
const RANGE_NAMES = /^(?:private|uniquelocal|linklocal|cgnat)$/
const STARTS_AS_ADDRESS = /^(?:\d+\.[\d*]|[\da-f]{0,4}:[\da-f]{0,4}:)/

/** `undefined` if the text is none of the usual mistakes. */
export function adviceForProxy(text: string): string | undefined {
  const word = text.toLowerCase()
  if (PROXY_PROGRAMS.test(word)) {
    return (
      'Say where the proxy runs. On this machine, write proxies: ["same-host"]. In another ' +
      `container, write proxies: ["container:${word}"], with the name of its service.`
    )
  }
  if (CONTAINER_TOOLS.test(word) || /^(?:container|docker):/.test(word)) {
    return (
      `Write proxies: ["${CONTAINER_PREFIX}nginx"], with the name of your proxy's service, and ` +
      'no port or address.'
    )
  }
  if (LOOPBACK_NAMES.test(word)) return 'For a proxy on this machine, write proxies: ["same-host"].'
  if (RANGE_NAMES.test(word) || STARTS_AS_ADDRESS.test(word)) {
    return (
      `Ranges go in an entry: write proxies: [{ trust: ${quote(text)}, hops: 1, required: ` +
      'true }]. For a proxy in another container, write proxies: ["container:<name>"].'
    )
  }
  return undefined
}
