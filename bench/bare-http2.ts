// The most that Node can do: it answers from memory, with no back end and no checks.
// node bare-http2.js <port> <directory>
import { readFileSync } from 'node:fs'
import { createSecureServer } from 'node:http2'
import { join } from 'node:path'
import { CLIENT } from './gateways'

const [port, directory] = process.argv.slice(2)
const read = (name: string): Buffer => readFileSync(join(directory, name))
const BODIES = new Map([
  ['/small', Buffer.from(CLIENT)],
  ['/medium', read('medium')],
  ['/large', read('large')],
])

createSecureServer(
  { key: read('key.pem'), cert: read('cert.pem'), allowHTTP1: true },
  (request, response) => {
    const body = BODIES.get(request.url) as Buffer
    response.writeHead(200, { 'content-length': body.length }).end(body)
  },
).listen(Number(port), '127.0.0.1')
