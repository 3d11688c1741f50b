// npm's copy-dynamodb-table, as its README uses it.
import { copy } from 'copy-dynamodb-table'

const config = {
  endpoint: process.argv[2],
  region: 'us-east-1',
  accessKeyId: 'fake',
  secretAccessKey: 'fake',
}

copy({ config, source: { tableName: 'old' }, destination: { tableName: 'new' } }, (error) => {
  if (error) throw error
})
