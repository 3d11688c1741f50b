// The floor: what no copy can do without. It reads every page and checks its CRC32, but
// looks at no item. For each 25 it sends a ready-made request, with the hashes of a signature.
import { hash } from 'node:crypto'
import { Transport } from '../../../dist/aws/transport.js'

const SEGMENTS = 16
const WRITERS_A_SEGMENT = 4
const BATCH_ITEMS = 25

const origin = process.argv[2]
const transport = new Transport({ readTimeoutMs: 60_000 })
const [Item] = JSON.parse(await call('Scan', '{"TableName":"old","Limit":1}')).Items
const batches = Array.from({ length: BATCH_ITEMS + 1 }, (_, count) =>
  Buffer.from(
    JSON.stringify({ RequestItems: { new: Array(count).fill({ PutRequest: { Item } }) } }),
  ),
)
await times(SEGMENTS, copySegment)
await transport.close()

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

async function call(operation, body) {
  const digest = hash('sha256', `POST\n${hash('sha256', body)}`)
  const authorization = hash('sha256', hash('sha256', digest))
  const headers = { authorization, 'x-amz-target': `DynamoDB_20120810.${operation}` }
  return (await transport.send({ origin, path: '/', method: 'POST', headers, body })).body
}

function times(count, task) {
  return Promise.all(Array.from({ length: count }, (_, n) => task(n)))
}
