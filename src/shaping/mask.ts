// Replaces values by the rules of `mask`. Values are in DynamoDB's JSON.
import { attributeOf, canonicalValue, isItem, typed, type Item } from '../items/canonical.js'
import { isValidScalar } from '../items/scalars.js'
import { MaskSecret } from './mask-secret.js'

type Method = 'hash' | 'email' | 'redact' | 'null'
type Path = readonly (string | number)[]

interface MaskConfig {
  readonly secret: string
  readonly rules: readonly {
    readonly attribute?: string
    readonly path?: Path
    readonly as: Method | null
  }[]
}

interface Rule {
  readonly path: Path
  readonly method: Method
}

export interface Mask {
  /** The top-level attributes that its rules name, or lead into. */
  readonly attributes: readonly string[]
  readonly secret: MaskSecret
  /** Throws an `UnmaskableValue` if a rule reaches a value that is not valid DynamoDB JSON. */
  apply(attribute: string, value: unknown): unknown
  /**
   * The deepest member of nested maps that all of the attribute's rules lead into. For the one path
   * `[a, b, c]`, its names are `b` and `c`. If the attribute has that member, nothing else needs masking.
   */
  innermost(attribute: string): InnerMask
  /** The paths of the rules that reach no value in any of these items. */
  unmatchedIn(items: readonly Item[]): Path[]
}

interface InnerMask {
  readonly names: readonly string[]
  readonly apply: (value: unknown) => unknown
  /** Present if a string becomes `HASH_DIGITS` of the hash of its canonical JSON, followed by this text. */
  readonly hashSuffix?: string
}

/** Any value put in its place would hide the damage, and could drop members that no rule names. */
export class UnmaskableValue extends Error {
  override readonly message = 'a value to be masked is not valid DynamoDB JSON'
}

export const HASH_DIGITS = 32
const HASH_SUFFIXES = { hash: '', email: '@example.invalid' }
const NULL = { NULL: true }
const REDACTED = { S: 'REDACTED', N: '0', B: Buffer.from('REDACTED').toString('base64') }

export function maskOf(config: MaskConfig): Mask {
  const secret = MaskSecret.of(config.secret)
  const rules = config.rules.map(({ attribute = '', path = [attribute], as }): Rule => ({
    path,
    method: as ?? 'null',
  }))
  const attributes = [...new Set(rules.map(({ path }) => String(path[0])))]
  const byAttribute = new Map(attributes.map((name) => [name, rulesInMap(rules, name)]))
  return {
    attributes,
    secret,
    apply: (attribute, value) => masked(value, byAttribute.get(attribute) ?? [], secret),
    innermost: (attribute) => innerMaskOf(byAttribute.get(attribute) ?? [], [], secret),
    unmatchedIn: (items) =>
      rules.map(({ path }) => path).filter((path) => !items.some((M) => reaches({ M }, path))),
  }
}

function innerMaskOf(rules: readonly Rule[], names: string[], secret: MaskSecret): InnerMask {
  const name = rules[0]?.path[0]
  if (typeof name === 'string' && rules.every(({ path }) => path[0] === name))
    return innerMaskOf(rules.map(oneStepOn), [...names, name], secret)
  const apply = (value: unknown): unknown => masked(value, rules, secret)
  const method = (rules.find(coversAll) ?? rules[0])?.method ?? 'null'
  if (method === 'null' || method === 'redact') return { names, apply }
  return { names, apply, hashSuffix: HASH_SUFFIXES[method] }
}

function coversAll({ path }: Rule): boolean {
  return path.length === 0
}

/** The paths of `rules` begin at `value`. One with an empty path covers all of it. */
function masked(value: unknown, rules: readonly Rule[], secret: MaskSecret): unknown {
  const [first] = rules
  if (!first) return value
  const covering = rules.find(coversAll)
  if (covering?.method === 'null') return NULL
  const { type = '', content } = typed(value) ?? {}
  if (type === 'M' && isItem(content)) {
    // A spread keeps a member named `__proto__` as an own property, which can then be assigned.
    const members = { ...content }
    for (const name of Object.keys(members))
      members[name] = masked(members[name], rulesInMap(rules, name), secret)
    return { M: members }
  }
  if (type === 'L' && Array.isArray(content))
    return { L: content.map((member, index) => masked(member, rulesInList(rules, index), secret)) }

  // A path that goes on has met a value with no members. That may still hold what the rule is to
  // hide, as an address in one string holds its street, so it is masked whole.
  const { method } = covering ?? first
  if (/^[SNB]S$/.test(type) && Array.isArray(content)) {
    if (method === 'null') return NULL
    const memberType = type.charAt(0) as keyof typeof REDACTED
    const members = content.map((member: unknown) => {
      if (!isValidScalar(memberType, member)) throw new UnmaskableValue()
      return maskedScalar(memberType, canonicalValue(scalarOf(memberType, member)), method, secret)
    })
    return { [type]: [...new Set(members)] }
  }
  if (!isValidScalar(type, content)) throw new UnmaskableValue()
  if (method === 'null' || type === 'NULL') return NULL
  if (type !== 'S' && type !== 'N' && type !== 'B') return { BOOL: false }
  return scalarOf(type, maskedScalar(type, canonicalValue(value), method, secret))
}

/** The rules that reach a member. Those that name it come before those that cover its map. */
function rulesInMap(rules: readonly Rule[], name: string): Rule[] {
  const reaching: Rule[] = []
  for (const rule of rules) if (rule.path[0] === name) reaching.push(oneStepOn(rule))
  // A number expects a list, so it does not say which member of a map is meant, and covers them all.
  for (const { path, method } of rules)
    if (typeof path[0] === 'number') reaching.push({ path: [], method })
  for (const rule of rules) if (coversAll(rule)) reaching.push(rule)
  return reaching
}

/** A number picks one element. A name is looked for in every element. */
function rulesInList(rules: readonly Rule[], index: number): Rule[] {
  const picking = rules.filter(({ path }) => path[0] === index)
  return [...picking.map(oneStepOn), ...rules.filter(({ path }) => typeof path[0] !== 'number')]
}

function oneStepOn({ path, method }: Rule): Rule {
  return { path: path.slice(1), method }
}

function maskedScalar(
  type: keyof typeof REDACTED,
  canonical: string,
  method: Exclude<Method, 'null'>,
  secret: MaskSecret,
): string {
  if (method === 'redact') return REDACTED[type]
  const hash = secret.hmac.hexOf(canonical).slice(0, HASH_DIGITS)
  // 63 bits are the most that fit the integers of most applications.
  if (type === 'N') return String(BigInt(`0x${hash.slice(0, 16)}`) >> 1n)
  if (type === 'B') return Buffer.from(hash, 'hex').toString('base64')
  return hash + HASH_SUFFIXES[method]
}

/** A literal is made several times faster than an object with a computed name. */
function scalarOf(type: keyof typeof REDACTED, content: unknown): Item {
  if (type === 'S') return { S: content }
  return type === 'N' ? { N: content } : { B: content }
}

function reaches(value: unknown, path: Path): boolean {
  const [step, ...rest] = path
  if (value === undefined || step === undefined) return value !== undefined
  const { type, content } = typed(value) ?? {}
  if (type === 'M' && isItem(content))
    return typeof step === 'string' && reaches(attributeOf(content, step), rest)
  if (type !== 'L' || !Array.isArray(content)) return false
  return typeof step === 'number'
    ? reaches(content[step], rest)
    : content.some((member) => reaches(member, path))
}
