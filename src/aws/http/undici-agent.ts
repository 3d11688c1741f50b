import { setMaxListeners } from 'node:events'
import type { Readable } from 'node:stream'
import { Agent, Pool, ProxyAgent, type buildConnector, type Dispatcher } from 'undici'
import { proxyFor } from '../proxy.js'
import type { HttpSettings } from './connection.js'
import type { Exchange, HttpReply } from './exchange.js'
import { withSpeedCheck } from './reply-limits.js'
import type { HttpRequest } from './request.js'

/** Sends the requests that the direct pool cannot: those through a proxy, and streamed downloads. */
export class UndiciAgent {
  readonly #options: Agent.Options
  readonly #closing = new AbortController()
  #agent: Agent

  constructor(private readonly settings: HttpSettings) {
    const { trust, maxConnections, connectTimeoutMs, readTimeoutMs, idleMs } = settings
    setMaxListeners(0, this.#closing.signal)
    this.#options = {
      factory: poolFor,
      // A connection still being opened would otherwise keep the process alive.
      connect: { ...trust, signal: this.#closing.signal },
      connections: maxConnections,
      connectTimeout: connectTimeoutMs,
      keepAliveTimeout: idleMs,
      keepAliveMaxTimeout: idleMs,
      headersTimeout: readTimeoutMs,
      bodyTimeout: readTimeoutMs,
    }
    this.#agent = new Agent(this.#options)
  }

  dispatch(exchange: Exchange): void {
    const { authorization, ...request } = exchange.request
    // undici rewrites a request that it sends to a proxy, so it is given a copy.
    this.#agent.dispatch(
      { ...request, headers: { ...request.headers, ...(authorization && { authorization }) } },
      {
        onRequestStart(controller) {
          exchange.onConnection(controller)
          if (exchange.failure) controller.abort(exchange.failure)
        },
        onResponseStart: (_, status, headers) => {
          exchange.onHead(status, headers)
          exchange.onPartialReply(this.settings.readTimeoutMs)
        },
        onResponseData: (_, bytes) => {
          exchange.onData(bytes)
          exchange.onPartialReply(this.settings.readTimeoutMs)
        },
        onResponseEnd: () => exchange.onEnd(),
        onResponseError: (_, error) => exchange.onError(error),
      },
    )
  }

  async stream(request: HttpRequest, signal?: AbortSignal): Promise<HttpReply<Readable>> {
    const { statusCode, headers, body } = await this.#agent.request({ ...request, signal })
    return { status: statusCode, headers, body: withSpeedCheck(body, this.settings.readTimeoutMs) }
  }

  /** Requests under way finish on the old connections. undici's own `clientTtl` stalls a full pool. */
  renew(): void {
    this.#agent.close().catch(() => {})
    this.#agent = new Agent(this.#options)
  }

  destroy(): Promise<void> {
    const destroyed = this.#agent.destroy()
    this.#closing.abort()
    return destroyed
  }
}

/** The connections to one origin. */
function poolFor(origin: string | URL, options: Pool.Options): Dispatcher {
  const proxy = proxyFor(origin)
  if (!proxy) return new Pool(origin, options)
  const { connect, connectTimeout, headersTimeout } = options
  const tls = { ...(connect as buildConnector.BuildOptions), timeout: connectTimeout }
  return new ProxyAgent({
    uri: proxy.origin,
    token: proxy.authorization,
    // Proxies commonly open tunnels for TLS only.
    proxyTunnel: false,
    proxyTls: tls,
    requestTls: tls,
    factory: (to, own: Pool.Options) => new Pool(to, { ...options, connect: own.connect }),
    clientFactory: (to, own) => new Pool(to, { ...own, headersTimeout }),
  })
}
