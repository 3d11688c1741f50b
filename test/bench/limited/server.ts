// A server that is a limit on purpose: far away, or cut into partitions that throttle.
import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { crc32 } from 'node:zlib'
import type { Distance } from './distance.js'
import type { LimitedTables } from './tables.js'

export async function serve(tables: LimitedTables, distance: Distance) {
  const server = createServer((request, response) => {
    const chunks: Buffer[] = []
    request.on('data', (chunk) => chunks.push(chunk))
    request.on('end', async () => {
      const operation = String(request.headers['x-amz-target']).split('.')[1] ?? ''
      const { status, body } = tables.answer(operation, Buffer.concat(chunks))
      await distance.travel(operation)
      response.writeHead(status, {
        'content-type': 'application/x-amz-json-1.0',
        'content-length': body.length,
        'x-amz-crc32': crc32(body),
      })
      response.end(body)
    })
  })
  server.keepAliveTimeout = 60_000
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    close: () => void server.close().closeAllConnections(),
  }
}
