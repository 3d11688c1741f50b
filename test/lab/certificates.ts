// X.509 certificates made on the spot, so that no key is committed and no program is needed.
import {
  generateKeyPairSync,
  randomBytes,
  sign,
  X509Certificate,
  type KeyObject,
} from 'node:crypto'
import { isIPv4 } from 'node:net'

const DAY_MS = 86_400_000
const hex = (digits: string) => Buffer.from(digits, 'hex')

/** One DER element. */
function der(tag: number, ...parts: Buffer[]): Buffer {
  const body = Buffer.concat(parts)
  const { length } = body
  const size = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length]
  return Buffer.concat([Buffer.from([tag, ...size]), body])
}

const sequence = (...parts: Buffer[]) => der(0x30, ...parts)
const oid = (digits: string) => der(0x06, hex(digits))
const commonName = (name: string) =>
  sequence(der(0x31, sequence(oid('550403'), der(0x0c, Buffer.from(name)))))
const utcTime = (ms: number) =>
  der(0x17, Buffer.from(new Date(ms).toISOString().replace(/^\d\d|[-:T]|\.\d+/g, '')))

const ECDSA_WITH_SHA256 = sequence(oid('2a8648ce3d040302'))
const IS_AUTHORITY = sequence(oid('551d13'), der(0x04, sequence(der(0x01, hex('ff')))))
const alternativeName = (host: string) =>
  isIPv4(host) ? der(0x87, Buffer.from(host.split('.').map(Number))) : der(0x82, Buffer.from(host))
const forAddress = (host: string) =>
  sequence(oid('551d11'), der(0x04, sequence(alternativeName(host))))

const newKeys = () => generateKeyPairSync('ec', { namedCurve: 'P-256' })

export interface Authority {
  readonly pem: string
  /** The options of a TLS server at that address. */
  issue(host?: string): { key: string; cert: string }
}

export function newAuthority(): Authority {
  const issuer = `lab authority ${randomBytes(4).toString('hex')}`
  const own = newKeys()
  const certify = (subject: string, key: KeyObject, extension: Buffer) => {
    const claims = sequence(
      der(0xa0, der(0x02, hex('02'))),
      der(0x02, hex('01'), randomBytes(8)),
      ECDSA_WITH_SHA256,
      commonName(issuer),
      sequence(utcTime(Date.now() - DAY_MS), utcTime(Date.now() + DAY_MS)),
      commonName(subject),
      key.export({ type: 'spki', format: 'der' }),
      der(0xa3, sequence(extension)),
    )
    const signature = der(0x03, hex('00'), sign('sha256', claims, own.privateKey))
    return new X509Certificate(sequence(claims, ECDSA_WITH_SHA256, signature)).toString()
  }
  return {
    pem: certify(issuer, own.publicKey, IS_AUTHORITY),
    issue(host = '127.0.0.1') {
      const { publicKey, privateKey } = newKeys()
      const key = privateKey.export({ type: 'pkcs8', format: 'pem' }).toString()
      return { key, cert: certify('lab server', publicKey, forAddress(host)) }
    },
  }
}
