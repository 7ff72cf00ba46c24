/* global document, window */
const http = require('node:http')
const t = require('tap')
const { request, serve } = require('../helpers/network')
const { launchUntilTeardown } = require('../helpers/programs')
const { launchChromium } = require('./chromium')
const { startProxy } = require('./servers')

const MARKUP = '</textarea>"><img/src=x/onerror=window.ran=1><script>window.ran=1</script>'

let browser
t.before(async () => {
  browser = await launchChromium()
})
t.teardown(() => browser?.close())

/** Starts the example as a user would, puts nginx in front, and signs in as it says. */
async function open(t, viewport = { width: 1000, height: 800 }) {
  const program = launchUntilTeardown(t, process.execPath, ['build/examples/tenants/main.js'], {
    env: { PORT: 0, BEHIND_NGINX: 'true' },
  })
  const [, password, apiKey, app] = await program.until(() =>
    /Password +(\w+)\n.*Bearer (\w+)' http:\/\/127\.0\.0\.1:(\d+)\//.exec(program.output.stdout),
  )
  const port = await startProxy(t, 'nginx-append.conf', { app })
  const page = await browser.newPage({ httpCredentials: { username: 'admin', password }, viewport })
  const url = `http://127.0.0.1:${port}/acme/settings`
  await page.goto(url)
  const callApi = async (localAddress) => {
    const headers = { authorization: `Bearer ${apiKey}` }
    return (await request({ port, path: '/acme/api/report', localAddress, headers })).status
  }
  // The browser cannot choose its address, so another client saves a list that holds only itself.
  const enforceFrom = (localAddress) =>
    new Promise((resolve, reject) => {
      const headers = {
        'sec-fetch-site': 'same-origin',
        'content-type': 'application/x-www-form-urlencoded',
      }
      http
        .request(
          url,
          { method: 'POST', localAddress, auth: `admin:${password}`, headers, agent: false },
          (response) => resolve(response.resume()),
        )
        .on('error', reject)
        .end(`action=save&company=${localAddress}`)
    })
  return { page, url, callApi, enforceFrom, list: page.getByLabel('Company ranges') }
}

const press = (page, name) =>
  Promise.all([page.waitForEvent('load'), page.getByRole('button', { name }).click()])

async function photograph(page, name) {
  if (!process.env.PAGE_SHOTS) return
  await page.screenshot({ path: `${process.env.PAGE_SHOTS}/${name}.png`, fullPage: true })
}

t.test('an administrator tries a list, is kept from a lock-out, and enforces it', async (t) => {
  const { page, list, callApi } = await open(t)
  await list.fill('203.0.113.0/24 # office')
  await press(page, 'Save')
  t.equal(await page.textContent('#state'), 'on trial')
  t.equal(await callApi('127.0.0.9'), 200)
  await page.reload()
  t.match(await page.innerText('table'), /127\.0\.0\.9\s+API key “reporting”/)

  await page.getByLabel('Trial mode').uncheck()
  await press(page, 'Save')
  t.match(await page.innerText('.error'), /127\.0\.0\.1.*shut you out/)
  t.equal(await page.textContent('#state'), 'on trial')

  await press(page, 'Add my address')
  t.equal(await list.inputValue(), '203.0.113.0/24 # office\n127.0.0.1')
  await press(page, 'Save')
  t.equal(await page.textContent('#state'), 'enforced')
  t.strictSame([await callApi('127.0.0.1'), await callApi('127.0.0.9')], [200, 401])

  await list.fill('#1 Berlin 203.0.113.7')
  await page.getByLabel('API key').fill('["203.0.113.*", "198.51.100.4"]')
  await press(page, 'Save')
  t.match(await page.getByRole('alert').innerText(), 'Enforcement is now OFF')
  await photograph(page, 'tenants-off')
})

t.test('a refused administrator sees their address and whom to ask', async (t) => {
  const { page, url, list, enforceFrom } = await open(t)
  await enforceFrom('127.0.0.9')
  t.equal((await page.goto(url)).status(), 403)
  t.match(await page.innerText('main'), /127\.0\.0\.1[^]*it@acme\.example/)
  t.equal(await list.count(), 0)
  await photograph(page, 'tenants-refused')
})

t.test('typed markup stays text, in an error and in a saved comment', async (t) => {
  const { page, list } = await open(t)
  const violations = []
  page.on('console', (message) => {
    if (message.text().includes('Content Security Policy')) violations.push(message.text())
  })
  const saved = `\n203.0.113.0/24 # ${MARKUP} &amp;`
  await list.fill(saved)
  await press(page, 'Save')
  t.equal(await page.textContent('.notice'), 'Saved.')
  t.equal(await list.inputValue(), saved)
  t.equal(await page.locator('img, script').count(), 0)

  const wrong = `203.0.113.0/24 # office\n198.51.100.7/8\n192.168.0.0/16\n${MARKUP}`
  await list.fill(wrong)
  await page.getByLabel('API key').fill('<b>any</b>')
  await press(page, 'Save')
  t.equal(await list.inputValue(), wrong)
  t.match(await page.innerText('#company-notes'), '</textarea>"><img')
  t.equal(await page.locator('.error code').last().innerText(), '<b>any</b>')
  t.equal(await page.locator('img, script').count(), 0)
  t.strictSame(violations, [], 'within its own policy')
  await photograph(page, 'tenants')

  await t.rejects(page.addScriptTag({ content: 'window.ran = 1' }), /Content Security Policy/)
  t.equal(await page.evaluate(() => window.ran), undefined)
})

t.test('a form on another origin cannot save for a signed-in administrator', async (t) => {
  const { page, url } = await open(t)
  const other = await serve(t, (_request, response) =>
    response.setHeader('content-type', 'text/html').end(`
      <form method="post" action="${url}">
        <input name="company" value="127.0.0.1"><button name="action" value="save">Go</button>
      </form>`),
  )
  await page.goto(other.url)
  await press(page, 'Go')
  t.match(await page.innerText('body'), 'Use the form on the settings page')
  await page.goto(url)
  t.equal(await page.textContent('#state'), 'off')
})

t.test('the page fits a phone, in the dark', async (t) => {
  const { page, list } = await open(t, { width: 320, height: 640 })
  await page.emulateMedia({ colorScheme: 'dark' })
  await list.fill('x'.repeat(300))
  await press(page, 'Save')
  t.equal(await page.evaluate(() => document.documentElement.scrollWidth), 320)
  await photograph(page, 'tenants-phone')
})
