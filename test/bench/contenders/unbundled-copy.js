// Runs `migrate` from the unbundled modules, so that the pool of our own HTTP client can be replaced.
import { Pool } from '../../../dist/aws/http/pool.js'
import { main } from '../../../dist/cli/main.js'

const [, , client] = process.argv
let agent
if (client === 'undici') {
  const { UndiciAgent } = await import('../../../dist/aws/http/undici-agent.js')
  Pool.prototype.dispatch = function (exchange) {
    agent ??= new UndiciAgent(this.settings)
    agent.dispatch(exchange)
  }
}
await main([...process.argv.slice(0, 2), 'migrate'])
await agent?.destroy()
