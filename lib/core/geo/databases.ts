import { resolve } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Address } from '../address/address'
import { formatAddress } from '../address/format'
import { digestOf, readRegularFile } from '../lists/sources/files'
import { publishLoad } from '../load-channel'
import type { Logger } from '../logger'
import { ClientIpError, messageOf } from '../options/errors'
import type { Options } from '../options/schema'
import { Database, loadReader } from './database'
import { LoadLog } from './load-log'
import type { GeoField } from './places'
import type { ClientIpGeo } from './record'

const MAX_FILE_BYTES = 1024 * 2 ** 20

interface LiveFile {
  readonly path: string
  readonly loadLog: LoadLog
  database: Database
  digest: string
  failing: boolean
}

async function openFile(
  path: string,
  reloads: boolean,
  log: Logger,
  stop: AbortSignal,
): Promise<LiveFile> {
  try {
    const bytes = await readRegularFile(path, stop, MAX_FILE_BYTES)
    const database = await Database.from(bytes)
    const digest = reloads ? await digestOf(bytes) : ''
    publishLoad('database', path, null)
    return { path, loadLog: new LoadLog(path, log), database, digest, failing: false }
  } catch (error) {
    publishLoad('database', path, messageOf(error))
    throw new ClientIpError('SOURCE_FAILED', 'geo.file', `cannot load ${path}: ${messageOf(error)}`)
  }
}

/** The files of the `geo` option. Each field comes from the first file that knows it. */
export class Databases {
  private readonly warned = new Set<GeoField>()
  private lookUpHasFailed = false

  private constructor(
    private readonly files: LiveFile[],
    private readonly log: Logger,
  ) {}

  static async open(
    { file, refresh }: NonNullable<Options['geo']>,
    log: Logger,
    stop: AbortSignal,
  ): Promise<Databases> {
    // A missing mmdb-lib gets its own error, before any file is blamed.
    loadReader()
    const paths = [file].flat().map((path) => resolve(path))
    const files = await Promise.all(
      paths.map((path) => openFile(path, refresh !== undefined, log, stop)),
    )
    const databases = new Databases(files, log)
    if (refresh !== undefined) void databases.keepFresh(refresh, stop)
    return databases
  }

  /** Logs the loads of start-up. A reload logs itself. */
  logFirstLoads(): void {
    for (const { loadLog, database } of this.files) loadLog.loaded(database.builtAt)
  }

  /**
   * Whether a rule about this field can work. If it can for one family only, that draws a warning.
   */
  canAnswer(field: GeoField): boolean {
    const isCovered = (family: 4 | 6): boolean =>
      this.files.some(({ database }) => database.covers.has(`${field} for IPv${family}`))
    const missing = ([4, 6] as const).filter((family) => !isCovered(family))
    if (missing.length === 1 && !this.warned.has(field)) {
      this.warned.add(field)
      this.log.warn(
        { field },
        `geo.file has no ${field} for IPv${missing[0]} addresses, so all those clients count ` +
          `as unknown, and pass a ban on any named ${field}. Add a file for that family.`,
      )
    }
    return missing.length < 2
  }

  /** `null` if a look-up failed. */
  lookUp(address: Address): ClientIpGeo | null {
    const { files } = this
    const ip = formatAddress(address)
    try {
      let geo = files[0].database.lookUp(ip, address.family)
      for (let index = 1; index < files.length; index++) {
        const other = files[index].database.lookUp(ip, address.family)
        const { asn, organization } = geo.asn === null ? other : geo
        geo = { country: geo.country ?? other.country, asn, organization }
      }
      return geo
    } catch (error) {
      if (!this.lookUpHasFailed) {
        this.log.warn(
          { problem: messageOf(error) },
          'a look-up in geo.file failed, so the file is damaged; rules that need it refuse ' +
            'those clients',
        )
      }
      this.lookUpHasFailed = true
      return null
    }
  }

  private async keepFresh(refresh: number, stop: AbortSignal): Promise<void> {
    for (;;) {
      const stopped = await sleep(refresh, false, { ref: false, signal: stop }).catch(() => true)
      if (stopped) return
      for (const file of this.files) {
        await this.reload(file, stop)
        file.loadLog.warnIfOld(file.database.builtAt)
      }
    }
  }

  private async reload(file: LiveFile, stop: AbortSignal): Promise<void> {
    try {
      const bytes = await readRegularFile(file.path, stop, MAX_FILE_BYTES)
      const digest = await digestOf(bytes)
      if (digest !== file.digest) {
        const database = await Database.from(bytes)
        const lost = [...file.database.covers].find((coverage) => !database.covers.has(coverage))
        if (lost !== undefined) throw new Error(`it no longer has a ${lost}`)
        file.database = database
        file.digest = digest
        this.lookUpHasFailed = false
        file.loadLog.loaded(database.builtAt)
      }
      if (file.failing) this.log.info({ file: file.path }, 'geo.file is loading again')
      file.failing = false
      publishLoad('database', file.path, null)
    } catch (error) {
      if (stop.aborted) return
      publishLoad('database', file.path, messageOf(error))
      if (!file.failing) {
        this.log.warn(
          { file: file.path, problem: messageOf(error) },
          'geo.file failed to load; keeping the last good file',
        )
      }
      file.failing = true
    }
  }
}
