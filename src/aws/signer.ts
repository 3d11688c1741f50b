import { createHmac, hash } from 'node:crypto'
import { Hmac } from '../hmac.js'
import type { Identity } from './credentials.js'
import { escapeUri } from './dynamodb-sdk.js'
import type { HttpRequest } from './http/request.js'
import type { Route } from './sdk-handler.js'

const ALGORITHM = 'AWS4-HMAC-SHA256'

/** The headers are frozen, and many requests share them. */
type Signed = Required<Pick<HttpRequest, 'headers' | 'authorization'>>

/** Signs POST requests with Signature Version 4, at a cost of four hashes for each request. */
export class Signer {
  #second = 0
  #identity?: Identity
  readonly #templates = new Map<string, Template[]>()

  constructor(private readonly contentType = 'application/x-amz-json-1.0') {}

  /** `target` is empty for an API that names the call in the body. */
  sign(
    { route, target, body }: { route: Route; target: string; body: Uint8Array | string },
    identity: Identity,
    now: number,
  ): Signed {
    const second = Math.floor(now / 1000)
    if (second !== this.#second || identity !== this.#identity) {
      this.#templates.clear()
      this.#second = second
      this.#identity = identity
    }
    const templates = this.#templates.get(target) ?? []
    let template = templates.find((known) => isSameRoute(known.route, route))
    if (!template) {
      template = new Template(route, { target, contentType: this.contentType }, identity, now)
      this.#templates.set(target, [...templates, template])
    }
    return template.sign(body)
  }
}

/** The parts of a signature that do not depend on the body. They are valid for one second. */
class Template {
  readonly #headers: Signed['headers']
  readonly #requestPrefix: string
  readonly #authorizationPrefix: string
  readonly #stringToSignPrefix: string
  readonly #hmac: Hmac

  constructor(
    readonly route: Route,
    { target, contentType }: { target: string; contentType: string },
    { accessKeyId, secretAccessKey, sessionToken }: Identity,
    now: number,
  ) {
    const time = new Date(now).toISOString().replace(/[-:]|\.\d+/g, '')
    const scope = `${time.slice(0, 8)}/${route.region}/${route.service}/aws4_request`
    // In the alphabetical order that the signature needs.
    const headers: Record<string, string> = {
      'content-type': contentType,
      host: route.host,
      'x-amz-date': time,
      ...(sessionToken && { 'x-amz-security-token': sessionToken }),
      ...(target && { 'x-amz-target': target }),
    }
    const names = Object.keys(headers)
    const signed = names.join(';')
    const lines = names.map((name) => `${name}:${headers[name]}\n`).join('')
    const path = route.path.split('/').map(escapeUri).join('/')

    this.#headers = Object.freeze(headers)
    this.#requestPrefix = `POST\n${path}\n\n${lines}\n${signed}\n`
    this.#authorizationPrefix = `${ALGORITHM} Credential=${accessKeyId}/${scope}, SignedHeaders=${signed}, Signature=`
    this.#stringToSignPrefix = `${ALGORITHM}\n${time}\n${scope}\n`
    this.#hmac = new Hmac(signingKey(secretAccessKey, scope))
  }

  sign(body: Uint8Array | string): Signed {
    const requestDigest = hash('sha256', this.#requestPrefix + hash('sha256', body))
    const signature = this.#hmac.hexOf(this.#stringToSignPrefix + requestDigest)
    return { headers: this.#headers, authorization: this.#authorizationPrefix + signature }
  }
}

function isSameRoute(a: Route, b: Route): boolean {
  return a.host === b.host && a.path === b.path && a.region === b.region && a.service === b.service
}

function signingKey(secret: string, scope: string): Buffer {
  let key = Buffer.from(`AWS4${secret}`)
  for (const part of scope.split('/')) key = createHmac('sha256', key).update(part).digest()
  return key
}
