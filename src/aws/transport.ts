import type { Readable } from 'node:stream'
import { crc32 } from 'node:zlib'
import { LONGEST_TIMER_MS } from '../async/deadline.js'
import type { Connection, ConnectionTimes } from '../model/config.js'
import { ServiceError } from './failures.js'
import type { HttpSettings } from './http/connection.js'
import { Exchange, type HttpReply } from './http/exchange.js'
import { Pool } from './http/pool.js'
import type { HttpRequest } from './http/request.js'
import type { UndiciAgent } from './http/undici-agent.js'
import { proxyFor } from './proxy.js'
import type { Trust } from './trust.js'

const CONNECT_TIMEOUT_MS = 5000

/**
 * Replies that arrive together are handed on together. Each step that follows then runs for all of
 * them in a row, while its code is in the processor's cache, which saves a tenth of a copy's time.
 */
let afterReplies: Promise<void> | undefined

function endOfTurn(): Promise<void> {
  return new Promise((resolve) =>
    setImmediate(() => {
      afterReplies = undefined
      resolve()
    }),
  )
}

/** The HTTP connections of one side, shared by its SDK clients and its wire clients. */
export class Transport {
  readonly #settings: HttpSettings
  /** Each server's pool. The proxy variables are read once for a server, not for each request. */
  readonly #routes = new Map<string, Pool | 'proxy'>()
  #retired: Pool[] = []
  #undici?: Promise<UndiciAgent>
  readonly #renewal?: NodeJS.Timeout
  #closed?: Error
  /** Arrays, because a Set's discarded tables would keep replies alive through minor collections. */
  readonly #inFlight = new WeakMap<AbortSignal, Exchange[]>()

  constructor(
    { maxConnections, readTimeoutMs }: Connection['http'],
    trust: Trust = {},
    times: ConnectionTimes = {},
  ) {
    const { connectionTimeoutMs = CONNECT_TIMEOUT_MS, connectionMaxIdleTimeMs: idleMs } = times
    this.#settings = {
      trust,
      maxConnections,
      connectTimeoutMs: timerMs(connectionTimeoutMs),
      readTimeoutMs: timerMs(readTimeoutMs),
      idleMs: idleMs === undefined ? undefined : timerMs(idleMs),
    }
    const lifeMs = times.connectionTimeToLiveMs
    if (lifeMs) this.#renewal = setInterval(() => this.#renew(), timerMs(lifeMs)).unref()
  }

  /** Reads the whole reply, and verifies its checksum if it has one. HEAD is not supported. */
  async send(request: HttpRequest, signal?: AbortSignal): Promise<HttpReply> {
    const route = this.#routeTo(request)
    const dispatcher = route === 'proxy' ? await this.#agent() : route
    signal?.throwIfAborted()
    if (this.#closed) throw this.#closed
    const exchange = new Exchange(request)
    const inFlight = signal && this.#inFlightUnder(signal)
    inFlight?.push(exchange)
    try {
      dispatcher.dispatch(exchange)
      const reply = verifyChecksum(await exchange.reply)
      await (afterReplies ??= endOfTurn())
      return reply
    } finally {
      inFlight?.splice(inFlight.indexOf(exchange), 1)
    }
  }

  /** For a body that may be larger than memory. */
  async stream(request: HttpRequest, signal?: AbortSignal): Promise<HttpReply<Readable>> {
    if (this.#closed) throw this.#closed
    return (await this.#agent()).stream(request, signal)
  }

  async close(): Promise<void> {
    clearInterval(this.#renewal)
    this.#closed ??= new ServiceError('TransportClosed', 'its connections have been closed')
    for (const pool of this.#pools) pool.destroy(this.#closed)
    await (await this.#undici)?.destroy()
  }

  get #pools(): Pool[] {
    return [...this.#retired, ...this.#routes.values()].filter((route) => route !== 'proxy')
  }

  #routeTo({ origin, servername }: HttpRequest): Pool | 'proxy' {
    const server = servername === undefined ? origin : `${origin} ${servername}`
    let route = this.#routes.get(server)
    if (!route) {
      route = proxyFor(origin) ? 'proxy' : new Pool(new URL(origin), this.#settings)
      this.#routes.set(server, route)
    }
    return route
  }

  #agent(): Promise<UndiciAgent> {
    return (this.#undici ??= import('./http/undici-agent.js').then(
      ({ UndiciAgent }) => new UndiciAgent(this.#settings),
    ))
  }

  /** Requests under way finish on the old connections. */
  #renew(): void {
    this.#retired = this.#pools.filter((pool) => !pool.isEmpty)
    this.#routes.clear()
    for (const pool of this.#retired) pool.retire()
    void this.#undici?.then((agent) => agent.renew())
  }

  /** Adds one listener for each signal. One for each request would cost 10% of a copy's CPU time. */
  #inFlightUnder(signal: AbortSignal): Exchange[] {
    const known = this.#inFlight.get(signal)
    if (known) return known
    const exchanges: Exchange[] = []
    this.#inFlight.set(signal, exchanges)
    signal.addEventListener('abort', () => {
      // Queued requests are aborted first, or the pool would open new connections for them.
      for (const exchange of exchanges.toReversed()) exchange.abort(signal.reason as Error)
    })
    return exchanges
  }
}

/** In the config, 0 means never. */
function timerMs(ms: number): number {
  return Math.min(Math.ceil(ms) || LONGEST_TIMER_MS, LONGEST_TIMER_MS)
}

function verifyChecksum(reply: HttpReply): HttpReply {
  const checksum = reply.headers['x-amz-crc32']
  if (checksum === undefined || Number(checksum) === crc32(reply.body)) return reply
  throw new ServiceError('CorruptReply', 'the reply does not match its CRC32 checksum')
}
