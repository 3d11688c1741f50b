import { invalid, ServiceError } from '../replies.js'

export const invalidArgument = (message: string) =>
  new ServiceError('InvalidArgumentException', message)

export const violation = (field: string, constraint: string) =>
  invalid(
    `1 validation error detected: Value at '${field}' failed to satisfy constraint: ` +
      `Member must ${constraint}`,
  )

/** An optional whole number from 1 to `most`, which is also its default. */
export function countOf(value: unknown, field: string, most: number): number {
  const count = value ?? most
  if (typeof count === 'number' && Number.isInteger(count) && count >= 1 && count <= most)
    return count
  throw violation(field, `have value between 1 and ${most}`)
}

/** The whole state of a token is in its text, so it can be used again after a lost reply. */
export const tokenOf = (state: object) => Buffer.from(JSON.stringify(state)).toString('base64')

export function readToken<State>(token: unknown, field: string): State {
  try {
    return JSON.parse(Buffer.from(String(token), 'base64').toString()) as State
  } catch {
    throw invalidArgument(`Invalid ${field}.`)
  }
}
