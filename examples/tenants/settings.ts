// The routes of the settings page.
import formBody from '@fastify/formbody'
import type { FastifyInstance, FastifyReply, FastifyRequest, onRequestHookHandler } from 'fastify'
import { type Form, PAGE_HEADERS, renderPage } from './page'
import { admits, enforcedLists, ownRange, reviewCompanyList, reviewList } from './review'
import type { Caller } from './sign-in'
import type { AllowList, Store } from './store'
import type { TrialRecord } from './trial'

interface Options {
  store: Store
  trial: TrialRecord
  callerOf: (request: FastifyRequest) => Caller
}

/** The list of each API key comes as `key:<name>`. */
type Body = { company: string; action: string } & Record<string, string | undefined>

const body = {
  type: 'object',
  required: ['company', 'action'],
  properties: { company: { type: 'string' }, action: { enum: ['save', 'add-mine'] } },
  additionalProperties: { type: 'string' },
}

/** A browser signs in another site's form post too, but says where the post came from. */
const refuseOtherSites: onRequestHookHandler = (request, reply, done) => {
  if (request.headers['sec-fetch-site'] === 'same-origin') done()
  else reply.code(403).send('Use the form on the settings page, over HTTPS.')
}

const toStore = ({ text, ranges }: AllowList): AllowList => ({ text, ranges })

export async function settingsRoutes(app: FastifyInstance, options: Options): Promise<void> {
  const { store, trial, callerOf } = options
  await app.register(formBody)

  /** What was posted, or else what is stored. */
  function formOf(request: FastifyRequest, posted?: Body): Form {
    const { apiKeys, settings } = callerOf(request).tenant
    const isTrial = posted === undefined ? settings.isTrial : posted.trial === 'on'
    const keyText = (name: string): string =>
      posted?.[`key:${name}`] ?? settings.keys.get(name)?.text ?? ''
    return {
      isTrial,
      company: reviewCompanyList(request, posted?.company ?? settings.company.text, isTrial),
      keys: new Map(apiKeys.map(({ name }) => [name, reviewList(keyText(name))])),
    }
  }

  function show(
    reply: FastifyReply,
    form: Form,
    notice = '',
    turnedOff: string[] = [],
  ): FastifyReply {
    const { request } = reply
    const { tenant } = callerOf(request)
    const visitors = trial
      .latestOf(tenant.id)
      .filter(({ client }) => !admits(request, tenant.settings.company, client))
    const page = renderPage({ tenant, form, notice, turnedOff, visitors, own: ownRange(request) })
    return reply.headers(PAGE_HEADERS).send(page)
  }

  app.get<{ Querystring: { saved?: string; off?: string | string[] } }>(
    '/settings',
    async (request, reply) => {
      const { saved, off = [] } = request.query
      // The address may be an old one, so a list that is enforced again draws no warning.
      const enforced = enforcedLists(callerOf(request).tenant.settings)
      const turnedOff = [off].flat().filter((name) => !enforced.includes(name))
      return show(reply, formOf(request), saved === undefined ? '' : 'Saved.', turnedOff)
    },
  )

  app.post<{ Body: Body }>(
    '/settings',
    { onRequest: refuseOtherSites, schema: { body }, bodyLimit: 64 * 1024 },
    async (request, reply) => {
      if (request.body.action === 'add-mine') {
        const company = `${request.body.company.trimEnd()}\n${ownRange(request) ?? ''}`.trim()
        return show(reply, formOf(request, { ...request.body, company }), 'Not saved yet.')
      }
      const form = formOf(request, request.body)
      if ([form.company, ...form.keys.values()].some(({ errors }) => errors.length > 0)) {
        return show(reply.code(422), form, 'Nothing was saved. Correct the errors below.')
      }
      const { tenant } = callerOf(request)
      const settings = {
        isTrial: form.isTrial,
        company: toStore(form.company),
        keys: new Map([...form.keys].map(([name, field]) => [name, toStore(field)])),
      }
      const enforced = enforcedLists(settings)
      const turnedOff = enforcedLists(tenant.settings).filter((name) => !enforced.includes(name))
      await store.saveSettings(tenant.id, settings)
      const query = ['saved', ...turnedOff.map((name) => `off=${encodeURIComponent(name)}`)]
      return reply.redirect(`settings?${query.join('&')}`, 303)
    },
  )
}
