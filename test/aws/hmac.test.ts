import { createHmac } from 'node:crypto'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { Hmac } from '../../src/hmac.js'
import { seeded, text } from '../items/arbitraries.js'

test('our HMAC is that of Node.js, for texts of any length', () => {
  const long = fc.integer({ min: 1020, max: 1030 }).map((length) => '東'.repeat(length))
  const texts = fc.array(fc.oneof(text, long, fc.constant('\ud800')))
  const property = fc.property(fc.uint8Array({ maxLength: 64 }), texts, (key, texts) => {
    const hmac = new Hmac(Buffer.from(key))
    expect(texts.map((one) => hmac.hexOf(one))).toEqual(
      texts.map((one) => createHmac('sha256', key).update(one).digest('hex')),
    )
    for (const one of texts) {
      const bytes = Buffer.from(`ab${one}c`)
      expect(hmac.hexOfRange(bytes, 2, bytes.length - 1)).toBe(hmac.hexOf(one))
    }
  })
  fc.assert(property, { ...seeded, numRuns: 50 })
})
