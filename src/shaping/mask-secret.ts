// The keys that are derived from `mask.secret`, and what is done with them.
import { createCipheriv, createDecipheriv, randomBytes, scryptSync } from 'node:crypto'
import { refusal } from '../errors.js'
import { Hmac } from '../hmac.js'

const MIN_SECRET_LENGTH = 16
/** Masked values must be alike in every run, so neither the salt nor the cost may ever change. */
const SCRYPT = { salt: 'dynaferry mask 1', cost: { N: 2 ** 14, r: 8, p: 1 } }
const CIPHER = 'aes-256-gcm'
const IV_BYTES = 12
const TAG_BYTES = 16

/** Each table of a job asks for the same secret, and deriving its key is slow on purpose. */
let last: { readonly text: string; readonly secret: MaskSecret } | undefined

export class MaskSecret {
  /** Tells one secret from another. Each guess at the secret from it costs a run of scrypt. */
  readonly id: string
  readonly hmac: Hmac
  readonly #cipherKey: Buffer

  static of(text: string): MaskSecret {
    if (text.length < MIN_SECRET_LENGTH) {
      throw refusal(
        `mask.secret is shorter than ${MIN_SECRET_LENGTH} characters, so it could be guessed`,
        'Make one with `openssl rand -hex 32`, and keep it for later runs.',
      )
    }
    if (last?.text !== text) last = { text, secret: new MaskSecret(text) }
    return last.secret
  }

  private constructor(text: string) {
    const keys = scryptSync(text, SCRYPT.salt, 72, SCRYPT.cost)
    this.hmac = new Hmac(keys.subarray(0, 32))
    this.#cipherKey = keys.subarray(32, 64)
    this.id = keys.toString('hex', 64)
  }

  hash(text: string): Buffer {
    return Buffer.from(this.hmac.hexOf(text), 'hex')
  }

  encrypt(plain: Buffer): Buffer {
    const iv = randomBytes(IV_BYTES)
    const cipher = createCipheriv(CIPHER, this.#cipherKey, iv)
    return Buffer.concat([iv, cipher.update(plain), cipher.final(), cipher.getAuthTag()])
  }

  /** Returns nothing if the bytes were altered, or were encrypted under another secret. */
  decrypt(bytes: Buffer): Buffer | undefined {
    try {
      const iv = bytes.subarray(0, IV_BYTES)
      const cipher = createDecipheriv(CIPHER, this.#cipherKey, iv, { authTagLength: TAG_BYTES })
      cipher.setAuthTag(bytes.subarray(-TAG_BYTES))
      return Buffer.concat([cipher.update(bytes.subarray(IV_BYTES, -TAG_BYTES)), cipher.final()])
    } catch {
      return undefined
    }
  }
}
