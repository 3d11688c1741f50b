import { setFlagsFromString } from 'node:v8'

const FLAGS = [
  // Items outlive one collection, so V8 would make them old at birth, and they would pin their pages.
  '--no-allocation-site-pretenuring',
  // Deep inlining doubles the compiler's work, and the copy runs no faster for it.
  '--max-inlined-bytecode-size-cumulative=200',
]

/**
 * Fits V8 to moving bytes. It comes after the imports, because Node.js drops the compiled code of
 * its own modules once a flag has changed.
 */
export function tuneEngine(): void {
  for (const flag of FLAGS) setFlagsFromString(flag)
}
