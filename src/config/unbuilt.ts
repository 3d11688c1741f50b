import { refusal } from '../errors.js'
import type { Config } from './config.js'

/** Keys that `check` accepts and a run refuses: when set, or when set to the given value. */
export const UNBUILT: readonly (readonly [key: string, value?: string | true])[] = [
  ['savepoints.store.type', 'gcs'],
]

export function refuseUnbuilt(config: Config): void {
  const settings = UNBUILT.filter(([key, refused]) => {
    const value = valueAt(config, key)
    return refused === undefined ? value !== undefined : value === refused
  }).map(([key, refused]) => settingName(key, refused))
  if (settings.length === 0) return
  throw refusal(
    `This version of dynaferry does not support ${settings.join(', ')}`,
    `Remove or change ${settings.length === 1 ? 'that setting' : 'those settings'}. docs/configuration.md lists what a run refuses.`,
  )
}

/** A row of the table in the file's terms, where a store has more than one spelling. */
export function settingName(key: string, value?: string | true): string {
  if (key === 'savepoints.store.type') return 'savepoints in Google Cloud Storage'
  return value === undefined ? key : `${key}: ${value}`
}

function valueAt(config: Config, key: string): unknown {
  let value: unknown = config
  for (const step of key.split('.')) value = (value as Record<string, unknown> | undefined)?.[step]
  return value
}
