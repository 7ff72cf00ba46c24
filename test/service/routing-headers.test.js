const t = require('tap')
const { ROUTING_HEADERS } = require('../../service/dist/gateway/routing-headers')
const { serve } = require('../helpers/network')
const { spellingsOfHeader, startGatewayFront } = require('../helpers/path-spellings')

/** Gives a function that sends headers through a gateway, and gives the names that arrive. */
async function start(t, paths) {
  const { url } = await serve(t, ({ headers }, response) =>
    response.end(
      Object.keys(headers)
        .filter((name) => headers[name] === '/moved')
        .map((name) => `<${name}>`)
        .join(''),
    ),
  )
  const { asStranger } = await startGatewayFront(t, url, paths)
  return async (names) => {
    const answer = await asStranger('/', ...names.map((name) => `${name}: /moved`))
    return answer.match(/(?<=<)[^>]+/g)
  }
}

t.test('with paths, no spelling of a routing header reaches the back end', async (t) => {
  const arriving = await start(t, { '/admin': 'staff' })
  const wellKnown = ['SCRIPT_NAME', 'PATH_INFO', 'X-Script-Name', 'X-Rewrite-URL', 'X-Matched-Path']
  t.strictSame(await arriving([...wellKnown, 'kept']), ['kept'])
  for (const name of ROUTING_HEADERS) {
    t.strictSame(await arriving([...spellingsOfHeader(name), 'kept']), ['kept'], name)
  }
})

t.test('other headers pass, with underscores or dots too', async (t) => {
  const arriving = await start(t, { '/admin': 'staff' })
  const names = ['api_key', 'x_script_name_hint', 'my_path_info', 'x.trace', 'x-callback-url']
  t.strictSame(await arriving(names), names)
})

t.test('without paths, a proxy in front may still set them', async (t) => {
  const arriving = await start(t, undefined)
  const names = ['script_name', 'x-script-name', 'x-original-url']
  t.strictSame(await arriving(names), names)
})

t.test('no other punctuation hides a header, since lighttpd reads it as a dash', async (t) => {
  const arriving = await start(t, { '/admin': 'staff' })
  for (const sign of "!#$%&'*+^`|~") {
    const [kept, ...removed] = ['x-trace', 'x-original-url', 'x-real-ip'].map((name) =>
      name.replaceAll('-', sign),
    )
    t.strictSame(await arriving([kept, ...removed]), [kept], sign)
  }
})
