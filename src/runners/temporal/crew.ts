import type { TemporalConfig } from '../../config/config.js'
import { noCounts } from '../../migration/counts.js'
import type { Assignment, Crew, Task, Tenure } from '../../migration/crew.js'
import type { Report } from '../../migration/events.js'
import type { Runner, Split } from '../../migration/ports.js'
import { resultOf } from '../failure.js'
import { withoutRepeats } from '../repeats.js'
import type { Campaign, CampaignParts } from './campaign.js'
import { withTemporal } from './packages.js'
import type { Parcels } from './parcels.js'
import { FENCE_MS } from './protocol.js'
import type { Server } from './server.js'

export interface TemporalCrewParts extends CampaignParts {
  readonly temporal: TemporalConfig
  /** Absent unless the savepoints are in S3. */
  readonly parcels?: Parcels
}

const NEEDS_S3 = 'workers hand in their digests through S3, and savepoints.target is not there'

/** Runs slices on `dynaferry worker` processes. Nothing is loaded or connected until it is needed. */
export class TemporalCrew implements Crew {
  readonly lingerMs = FENCE_MS
  readonly isSpread = true
  readonly #report: Report
  #server?: Promise<Server>
  #opening?: Promise<Campaign>
  #campaign?: Campaign
  #tenure?: Tenure

  constructor(private readonly parts: TemporalCrewParts) {
    this.#report = withoutRepeats(parts.report)
  }

  get size(): number {
    return this.#campaign?.roster.serving.length || 1
  }

  get waitsFor(): string | undefined {
    return this.#campaign?.roster.serving.length === 0 ? 'a worker' : undefined
  }

  async checkAccess(): Promise<void> {
    const { place } = await this.#connect()
    this.#report({ event: 'note', message: `Temporal answers. Workers are sought on ${place}.` })
  }

  runnerFor<S extends Split, Cursor>(assignment: Assignment<S, Cursor>): Runner<S, Cursor> {
    const { task, here, tenure, staysHere } = assignment
    const lacksS3 = task.kind === 'digest' && !this.parts.parcels
    const reason = staysHere ?? (lacksS3 ? NEEDS_S3 : undefined)
    if (reason === undefined) {
      this.#tenure ??= tenure
      return this.#runnerOnWorkers(task) as Runner<Split, unknown> as Runner<S, Cursor>
    }
    const work = task.kind === 'digest' ? 'The comparison' : 'Replay'
    const message = `${work} runs in this process, and not on the workers: ${reason}.`
    this.#report({ event: 'warning', message })
    return here
  }

  async close(): Promise<void> {
    await (await this.#opening?.catch(() => undefined))?.close()
    await (await this.#server?.catch(() => undefined))?.close()
  }

  #connect(): Promise<Server> {
    const { temporal, control } = this.parts
    return (this.#server ??= withTemporal(() => import('./server.js')).then(({ Server }) =>
      Server.connect(temporal, control.stopping),
    ))
  }

  async #open(): Promise<Campaign> {
    const server = await this.#connect()
    const { Campaign } = await import('./campaign.js')
    return (this.#campaign = new Campaign(server, this.parts, () => this.#tenure))
  }

  #runnerOnWorkers(task: Task): Runner {
    const parcels = task.kind === 'digest' ? this.parts.parcels : undefined
    const job = { task, parcels: parcels?.place }
    const opened = Promise.all([(this.#opening ??= this.#open()), parcels?.sweep()])
    const ready = opened.then(([campaign]) => campaign.delivererFor(job))
    ready.catch(() => {})
    return async (slice, stop) => {
      const delivery = await (await ready)(slice, stop)
      if (!delivery) return { cursor: slice.cursor, done: false, receipt: null, counts: noCounts() }
      const { ticket, rejects } = delivery
      if (rejects) {
        const message = `The worker ${rejects.worker} records the items that are rejected in ${rejects.path}`
        this.#report({ event: 'warning', message })
      }
      return { ...resultOf(delivery), parcel: ticket && (await parcels?.collect(ticket)) }
    }
  }
}
