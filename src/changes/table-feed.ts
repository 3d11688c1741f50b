import { setTimeout as sleep } from 'node:timers/promises'
import type { StreamDescription } from '@aws-sdk/client-dynamodb-streams'
import { UpdateTableCommand } from '../aws/dynamodb-sdk.js'
import type { Link } from '../aws/link.js'
import type { Table } from '../aws/table.js'
import type { StreamConfig } from '../config/config.js'
import { codeOf, messageOf, MigrationError, refusal } from '../errors.js'
import type { Feed } from '../migration/live/ports.js'
import type { Lookup } from '../migration/ports.js'
import { millisecondsOf } from './records.js'
import { StreamsApi } from './streams-api.js'
import { streamArnOf, TableStream } from './table-stream.js'

export interface FeedParts {
  readonly table: Table
  /** The way to the Streams API. */
  readonly link: Link
  /** Needed to read a stream whose records only name keys. */
  readonly lookup?: Lookup
  readonly settings: StreamConfig
}

const RETENTION_SECONDS = 24 * 3600
const ENABLING_PATIENCE_MS = 30 * 60_000
/** The default of `alternator_streams_time_window_s`. */
const ALTERNATOR_DELAY_MS = 10_000

export async function inspectFeed({ table, link, lookup, settings }: FeedParts): Promise<Feed> {
  const api = new StreamsApi(link)
  const retentionMs = (settings.retentionSeconds ?? RETENTION_SECONDS) * 1000
  const found = await currentStream(table, api)
  const isAlternator = table.isAlternator
  const view = found?.StreamViewType ?? ourView(table)
  const hiddenMs = isAlternator ? hiddenMsOf(settings, retentionMs) : 0
  // Alternator's images come from a read that races with other writes.
  const lacksImages = (of: string): boolean => isAlternator || !of.startsWith('NEW_')

  return {
    streamId: found?.StreamArn,
    view,
    refetches: lacksImages(view),
    hiddenMs,
    reachesBackTo: Math.max(createdAtOf(found), Date.now() - retentionMs),
    retentionMs,
    async open() {
      const stream = await untilCapturing(table, api, found)
      const keysOnly = lacksImages(stream.StreamViewType ?? view)
      const reading = {
        ...settings,
        arn: stream.StreamArn ?? '',
        keysOnly,
        isAlternator,
        hiddenMs,
        retentionMs,
        createdAt: createdAtOf(stream),
      }
      return new TableStream({ api, table, lookup: keysOnly ? lookup : undefined }, reading)
    },
  }
}

/** A server cannot hide its records for longer than it keeps them. */
function hiddenMsOf({ delaySeconds }: StreamConfig, retentionMs: number): number {
  if (delaySeconds === undefined) {
    return retentionMs > ALTERNATOR_DELAY_MS ? ALTERNATOR_DELAY_MS : retentionMs / 2
  }
  if (delaySeconds * 1000 < retentionMs) return delaySeconds * 1000
  throw refusal(
    'stream.delaySeconds is not below stream.retentionSeconds, so no record could ever be read',
    'Correct one of them.',
  )
}

/** Rounded down to the second, as the times of its records are. Alternator gives it as the label. */
function createdAtOf(stream: StreamDescription | undefined): number {
  const labelled = Math.min(millisecondsOf(stream?.StreamLabel) || 0, Date.now())
  return Math.floor((stream?.CreationRequestDateTime?.getTime() ?? labelled) / 1000) * 1000
}

/** An image would cost Alternator a read at each write, and go unused. */
function ourView({ isAlternator }: Table): 'KEYS_ONLY' | 'NEW_IMAGE' {
  return isAlternator ? 'KEYS_ONLY' : 'NEW_IMAGE'
}

async function currentStream(
  table: Table,
  api: StreamsApi,
): Promise<StreamDescription | undefined> {
  const description = await table.describe()
  const StreamArn = streamArnOf(description)
  if (!StreamArn) return undefined
  const { signal } = table.settings
  const stream = await api.describe(StreamArn, { signal, mayBeNew: true, limit: 1 })
  return { ...stream, StreamArn, StreamLabel: stream.StreamLabel ?? description?.LatestStreamLabel }
}

/** Never replaces a stream that is on: its other readers would lose changes. */
async function untilCapturing(
  table: Table,
  api: StreamsApi,
  found: StreamDescription | undefined,
): Promise<StreamDescription> {
  const startedAt = performance.now()
  let stream = found
  let isAskedFor = found !== undefined
  for (let pauseMs = 50; ; pauseMs = Math.min(pauseMs * 1.5, 2000)) {
    const hasShards = stream?.Shards?.length || stream?.LastEvaluatedShardId
    if (stream?.StreamStatus === 'ENABLED' && hasShards) return stream
    if (!stream && !isAskedFor) isAskedFor = await enableStream(table)
    if (performance.now() - startedAt > ENABLING_PATIENCE_MS) {
      throw new MigrationError(`The stream of ${table.label} is still not enabled`, {
        hint: 'Wait until the table is active and its stream is on.',
      })
    }
    await sleep(pauseMs, undefined, { signal: table.settings.signal })
    stream = await currentStream(table, api)
  }
}

/** Returns false if the table is busy with another update. */
async function enableStream(table: Table): Promise<boolean> {
  const StreamSpecification = { StreamEnabled: true, StreamViewType: ourView(table) }
  try {
    await table.call('UpdateTable', (sdk, options) =>
      sdk.send(new UpdateTableCommand({ TableName: table.name, StreamSpecification }), options),
    )
    return true
  } catch (error) {
    if (codeOf(error) === 'ResourceInUseException') return false
    if (codeOf(error) !== 'ValidationException') throw error
    // An attempt whose reply was lost may have turned it on.
    if (streamArnOf(await table.describe())) return true
    const before = table.isAlternator
      ? ' Before 2026.2, ScyllaDB needs its experimental alternator-streams feature, and a table without tablets.'
      : ''
    throw new MigrationError(messageOf(error), {
      kind: 'refused',
      hint: `Turn on a ${ourView(table)} stream for the ${table.link.side} yourself, or set target.streamChanges to false.${before}`,
    })
  }
}
