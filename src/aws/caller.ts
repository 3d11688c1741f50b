// Asks STS whom a side's credentials belong to. The SDK's providers do not expose that call.
import { withDeadline } from '../async/deadline.js'
import type { Identity } from './credentials.js'
import { partitionOf } from './dynamodb-sdk.js'
import { isAtAws } from './endpoints.js'
import { ServiceError } from './failures.js'
import type { Profile } from './profile.js'
import { Signer } from './signer.js'
import type { Transport } from './transport.js'

export interface Caller {
  /** The ARN that STS gave, or else that of the last role in the config. */
  readonly arn?: string
  /** The last role in the config. Unlike STS's answer, it has the role's path. */
  readonly roleArn?: string
  /** Where the first credentials come from, in words. */
  readonly credentials: string
  /** Why STS did not answer, if it was asked. */
  readonly problem?: string
}

interface CallerRequest {
  readonly url: string
  readonly region: string
  readonly identity: Identity
  readonly transport: Transport
  readonly signal: AbortSignal
}

const BODY = 'Action=GetCallerIdentity&Version=2011-06-15'
/** A load balancer or an instance has a host at AWS too, but the keys for it are not AWS's. */
const SERVICE_HOST = /[/.](dynamodb|ddb|kinesis|s3)(-fips)?\./
/** A private network often has no route to STS, and the answer is not worth a long wait. */
const TIMEOUT_MS = 5000

/** Keys are shown to AWS only if they are for AWS. Otherwise, there may be no one to ask. */
export function stsUrlFor(
  side: { endpoint?: string; region: string; profile: Profile },
  configured: string | undefined,
): string | undefined {
  const { endpoint, region, profile } = side
  const isAwsService = !endpoint || (isAtAws(endpoint) && SERVICE_HOST.test(endpoint))
  if (!isAwsService) return isAtAws(configured) ? undefined : configured
  const { name, dnsSuffix } = partitionOf(region)
  const fips = process.env.AWS_USE_FIPS_ENDPOINT ?? profile.settings.use_fips_endpoint
  const needsFips = name === 'aws' && (fips === 'true' || endpoint?.includes('-fips.'))
  return configured ?? `https://${needsFips ? 'sts-fips' : 'sts'}.${region}.${dnsSuffix}`
}

/** The call needs no permission. */
export function getCallerArn(request: CallerRequest): Promise<string> {
  const { url, region, identity, transport, signal } = request
  const { origin, host, pathname: path } = new URL(url)
  const signer = new Signer('application/x-www-form-urlencoded')
  const route = { origin, host, path, region, service: 'sts' }
  const onTimeout = (): Error => new ServiceError('TimeoutError', `no answer from ${host}`)
  return withDeadline({ timeoutMs: TIMEOUT_MS, signal, onTimeout }, async (ended) => {
    const send = (now: number): ReturnType<Transport['send']> => {
      const signed = signer.sign({ route, target: '', body: BODY }, identity, now)
      return transport.send({ origin, path, method: 'POST', ...signed, body: BODY }, ended)
    }
    let reply = await send(Date.now())
    // The second attempt is signed by the server's clock, in case ours is wrong.
    if (reply.status !== 200)
      reply = await send(Date.parse(String(reply.headers.date)) || Date.now())
    const text = reply.body.toString()
    const arn = /<Arn>(arn:[\w:+=,.@/-]+)<\/Arn>/.exec(text)?.[1]
    if (reply.status === 200 && arn) return arn
    const code = /<Code>(\w+)<\/Code>/.exec(text)?.[1] ?? `HTTP ${reply.status}`
    throw new ServiceError(code, `${host} named no identity`)
  })
}
