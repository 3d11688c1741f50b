import { performance as thread } from 'node:perf_hooks'

export const BUSY_WINDOW_MS = 50
const BUSY_SHARE = 0.8

let last = { at: performance.now(), activeMs: 0, isBusy: false }

/** Whether the CPU has lately been this thread's bottleneck, so that more work under way would only slow it. */
export function isThreadBusy(): boolean {
  const at = performance.now()
  const windowMs = at - last.at
  if (windowMs < BUSY_WINDOW_MS) return last.isBusy
  const { active: activeMs } = thread.eventLoopUtilization()
  last = { at, activeMs, isBusy: activeMs - last.activeMs > BUSY_SHARE * windowMs }
  return last.isBusy
}
