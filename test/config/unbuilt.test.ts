import { expect, test } from 'vitest'
import { refuseUnbuilt } from '../../src/config/unbuilt.js'
import { configOf, refusalOf, yaml } from './fixtures.js'

test('keys that work, or are switched off, pass', () => {
  const config = configOf(
    yaml({
      source:
        'credentials: { accessKey: a, secretKey: b, sessionToken: c, assumeRole: [{ arn: r }] }',
      target: 'streamChanges: false, http: { maxConnections: 2, trustAllCertificates: false }',
      rest: 'where: []',
    }),
  )
  expect(() => refuseUnbuilt(config)).not.toThrow()
})

test('one refusal names every unsupported setting', () => {
  const config = configOf(
    yaml({
      target: 'streamChanges: true',
      rest: 'savepoints: { path: "gs://b" }',
    }),
  )
  expect(refusalOf(() => refuseUnbuilt(config))).toContain('savepoints in Google Cloud Storage\n')
})
