// Where a side's services are. The SDK would read endpoints from this process's profile only.
import { refusal } from '../errors.js'
import { DynamoDBClient } from './dynamodb-sdk.js'
import type { Profile } from './profile.js'

/** As the shared AWS files name them. */
export type Service = 'dynamodb' | 'dynamodb_streams' | 'kinesis' | 's3' | 'sts'

export interface Endpoint {
  /** Absent for AWS's own endpoint in the region. */
  readonly url?: string
  /** The key or variable that gave it, or that could. */
  readonly setting: string
}

const AWS_HOST = /\.(amazonaws\.com(\.cn)?|api\.aws)\.?$/
const REGION_IN_HOST = /\.([a-z]{2,4}(?:-[a-z]+)+-\d+)\./

export function isAtAws(url: string | undefined): boolean {
  return url === undefined || AWS_HOST.test(new URL(url).hostname)
}

/** The config's own word, else the environment's, else the profile's, in the SDK's order. */
export function endpointOf(service: Service, own: Endpoint, profile: Profile): Endpoint {
  const { env } = process
  const { settings, services, name } = profile
  const ignores =
    env.AWS_IGNORE_CONFIGURED_ENDPOINT_URLS ?? settings.ignore_configured_endpoint_urls
  if (own.url !== undefined || ignores?.toLowerCase() === 'true') return own

  const variable = `AWS_ENDPOINT_URL_${service.toUpperCase()}`
  const inProfile = services[`${service}.endpoint_url`] ?? settings.endpoint_url
  const found = [
    { url: env[variable], setting: variable },
    { url: env.AWS_ENDPOINT_URL, setting: 'AWS_ENDPOINT_URL' },
    { url: inProfile, setting: `endpoint_url of profile ${name}` },
  ].find(({ url }) => url)
  if (found?.url) {
    if (/^https?:\/\/[^@]*$/i.test(found.url) && URL.canParse(found.url)) return found
    throw refusal(
      `${found.setting} is not the URL of a server`,
      'Write it like https://db.example.com:8000, with no user name or password.',
    )
  }
  if (service !== 'dynamodb_streams') return own
  // A table that is not at AWS has no stream there either.
  const table = endpointOf('dynamodb', own, profile)
  return isAtAws(table.url) ? own : table
}

/** For a side whose config names no region. */
export async function regionOf(side: string, { url }: Endpoint, profile: Profile): Promise<string> {
  const { AWS_REGION, AWS_DEFAULT_REGION } = process.env
  const host = url && new URL(url).hostname
  const ofHost = host && AWS_HOST.test(host) ? REGION_IN_HOST.exec(host)?.[1] : undefined
  const region = ofHost || AWS_REGION || profile.settings.region || AWS_DEFAULT_REGION
  if (region) return region
  // A server of one's own needs a region only to have something to sign.
  if (url !== undefined) return 'us-east-1'
  try {
    // What is left to the SDK is to ask the EC2 instance, if this is one.
    return await new DynamoDBClient({ profile: profile.name }).config.region()
  } catch {
    throw refusal(
      `The ${side} has no region`,
      `Set ${side}.region, AWS_REGION, or a region in profile ${profile.name}.`,
    )
  }
}
