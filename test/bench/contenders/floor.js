// The floor: what no copy on undici can do without. It reads every page and checks its CRC32, but
// looks at no item. For each 25 it sends a ready-made request, with the hashes of a signature.
import { createHmac, hash } from 'node:crypto'
import { crc32 } from 'node:zlib'
import { Pool } from 'undici'

const SEGMENTS = 16
const WRITERS_A_SEGMENT = 4
const BATCH_ITEMS = 25
const SIGNING_KEY = Buffer.alloc(32)

const pool = new Pool(process.argv[2])
const [Item] = JSON.parse(await call('Scan', '{"TableName":"old","Limit":1}')).Items
const batches = Array.from({ length: BATCH_ITEMS + 1 }, (_, count) =>
  Buffer.from(JSON.stringify({ RequestItems: { new: Array(count).fill({ PutRequest: { Item } }) } })),
)
await times(SEGMENTS, copySegment)
await pool.close()

async function copySegment(Segment) {
  let ExclusiveStartKey
  do {
    const input = { TableName: 'old', Segment, TotalSegments: SEGMENTS, ExclusiveStartKey }
    const reply = await call('Scan', JSON.stringify(input))
    const page = JSON.parse(`{${reply.subarray(reply.lastIndexOf('"Count"'))}`)
    let left = page.Count
    await times(WRITERS_A_SEGMENT, async () => {
      while (left > 0) {
        const count = Math.min(left, BATCH_ITEMS)
        left -= count
        await call('BatchWriteItem', batches[count])
      }
    })
    ExclusiveStartKey = page.LastEvaluatedKey
  } while (ExclusiveStartKey)
}

function call(operation, body) {
  const digest = hash('sha256', `POST\n${hash('sha256', body)}`)
  const authorization = createHmac('sha256', SIGNING_KEY).update(digest).digest('hex')
  const headers = { authorization, 'x-amz-target': `DynamoDB_20120810.${operation}` }
  return new Promise((resolve, reject) => {
    const chunks = []
    let checksum
    pool.dispatch(
      { path: '/', method: 'POST', headers, body },
      {
        onRequestStart() {},
        onResponseStart: (_, status, headers) => (checksum = Number(headers['x-amz-crc32'])),
        onResponseData: (_, chunk) => chunks.push(chunk),
        onResponseEnd() {
          const reply = chunks.length === 1 ? chunks[0] : Buffer.concat(chunks)
          if (crc32(reply) === checksum) resolve(reply)
          else reject(new Error('The reply does not match its CRC32'))
        },
        onResponseError: (_, error) => reject(error),
      },
    )
  })
}

function times(count, task) {
  return Promise.all(Array.from({ length: count }, (_, n) => task(n)))
}
