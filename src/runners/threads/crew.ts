import type { Config } from '../../config/config.js'
import { isAbort, messageOf } from '../../errors.js'
import type { Control } from '../../migration/control.js'
import { eachBudget } from '../../migration/crew.js'
import type { Assignment, ByBudget, Crew, Task, Tenure } from '../../migration/crew.js'
import type { Report } from '../../migration/events.js'
import type { Runner, Slice, SliceResult, Split } from '../../migration/ports.js'
import type { Budget, Spending } from '../../throughput/budget.js'
import { divide } from '../../throughput/division.js'
import { Appetite } from './appetite.js'
import { fixedWorkers } from './limits.js'
import { Strain } from './strain.js'
import { Thread } from './thread.js'

export interface ThreadCrewParts {
  readonly entry: URL
  readonly config: Config
  readonly budgets: ByBudget<Budget>
  readonly control: Control
  readonly report: Report
  readonly onRetry: (reason: string) => void
}

interface Member {
  /** Absent for the coordinator's own thread, which is a worker too. */
  readonly thread?: Thread
  readonly appetites: ByBudget<Appetite>
  slices: number
}

const GRANT_EVERY_MS = 100

/** Runs slices on this thread and on as many others as are asked for, or prove useful. */
export class ThreadCrew implements Crew {
  readonly lingerMs = 0
  readonly #own: Member = { appetites: {}, slices: 0 }
  readonly #members = [this.#own]
  readonly #fixedSize?: number
  readonly #strain = new Strain()
  readonly #said = new Set<string>()
  #timer?: NodeJS.Timeout
  #tenure?: Tenure
  /** The last that could be shared out. */
  #task?: Task
  #sharedSlices = 0
  #mayGrow: boolean

  constructor(private readonly parts: ThreadCrewParts) {
    this.#fixedSize = fixedWorkers(parts.config)
    this.#mayGrow = this.#fixedSize === undefined
    parts.control.halted.addEventListener('abort', () => void this.close())
  }

  get size(): number {
    return this.#fixedSize ?? this.#serving.length
  }

  get isSpread(): boolean {
    return this.size > 1
  }

  /** Threads that were asked for are waited for, or this one would take all the first slices. */
  get #serving(): Member[] {
    return this.#members.filter(({ thread }) => !thread || thread.isReady || this.#fixedSize)
  }

  checkAccess(): Promise<void> {
    return Promise.resolve()
  }

  runnerFor<S extends Split, Cursor>(assignment: Assignment<S, Cursor>): Runner<S, Cursor> {
    const { task, here, tenure, staysHere } = assignment
    if (this.#fixedSize === 1) return here
    this.#tenure ??= tenure
    this.#grant()
    this.#timer ??= setInterval(() => this.#tick(), GRANT_EVERY_MS).unref()
    if (staysHere !== undefined) {
      return (slice, stop) => this.#counted(this.#own, () => here(slice, stop))
    }
    const homes = new Map<string, Member>()
    return async (slice, stop) => {
      const member = this.#placeFor(homes.get(slice.split.id), task)
      const { thread } = member
      homes.set(slice.split.id, member)
      this.#task = task
      this.#sharedSlices++
      const result = await this.#counted(member, async () => {
        if (!thread) return here(slice, stop)
        if (!thread.isReady) await thread.ready.finally(() => stop.throwIfAborted())
        return (await thread.run(task, slice as Slice, stop)) as SliceResult<Cursor>
      }).finally(() => this.#sharedSlices--)
      if (result.done) homes.delete(slice.split.id)
      return result
    }
  }

  async close(): Promise<void> {
    clearInterval(this.#timer)
    await Promise.all(this.#members.flatMap(({ thread }) => thread?.close() ?? []))
  }

  /** A split stays where its file is open, unless that leaves the workers uneven. */
  #placeFor(home: Member | undefined, task: Task): Member {
    const idlest = this.#serving.reduce((a, b) => (b.slices < a.slices ? b : a))
    const hasVacancy = this.#members.length < (this.#fixedSize ?? 0)
    if (hasVacancy && (home ?? idlest).slices > 0) return this.#hire(task)
    return home && home.slices <= idlest.slices ? home : idlest
  }

  async #counted<T>(member: Member, run: () => Promise<T>): Promise<T> {
    member.slices++
    try {
      return await run()
    } finally {
      member.slices--
    }
  }

  #hire(task: Task): Member {
    const { entry, config, report, onRetry } = this.parts
    const thread = new Thread({
      entry,
      config,
      task,
      hear: (message) => {
        if (message.kind === 'event') {
          // Each thread finds the same trouble.
          const text = JSON.stringify(message.event)
          if (!this.#said.has(text)) report(message.event)
          return void this.#said.add(text)
        }
        this.#hear(member, message.spending)
        if (message.retry) onRetry(message.retry)
      },
    })
    const member: Member = { thread, appetites: {}, slices: 0 }
    this.#members.push(member)
    thread.ready.then(
      () => this.#grant(),
      () => {},
    )
    return member
  }

  #tick(): void {
    const others = this.#members.flatMap(({ thread }) => thread ?? [])
    this.#grant()
    if (!this.#mayGrow || !this.#task || others.some(({ isReady }) => !isReady)) return
    const isStrained = this.#strain.wantsThread(others.map(({ busyMs }) => busyMs))
    if (isStrained && this.#sharedSlices > this.#members.length) this.#grow(this.#task)
  }

  /** Nobody asked for this thread, so the run does not depend on it. */
  #grow(task: Task): void {
    const { report, control } = this.parts
    const member = this.#hire(task)
    const note = (message: string): void => report({ event: 'note', message })
    member.thread?.ready.then(
      () => note(`The processor is the limit, so ${this.size} threads now share the work.`),
      (error: unknown) => {
        this.#mayGrow = false
        this.#members.splice(this.#members.indexOf(member), 1)
        void member.thread?.close()
        if (control.stopping.aborted || isAbort(error)) return
        note(`Going on without another thread. ${messageOf(error)}.`)
      },
    )
  }

  #hear(member: Member, spending: ByBudget<Spending>): void {
    eachBudget(this.parts.budgets, (budget, name) => {
      const told = spending[name]
      if (!told) return
      if (member.thread) budget.hear(told)
      ;(member.appetites[name] ??= new Appetite()).record(told)
    })
  }

  /** Divides each budget anew, so that what one thread leaves unspent goes to another. */
  #grant(): void {
    const { budgets } = this.parts
    const members = this.#members.filter(({ thread }) => !thread || thread.isReady)
    if (members.length === 1) return
    this.#hear(
      this.#own,
      eachBudget(budgets, (budget) => budget.tell()),
    )
    const divisions = eachBudget(budgets, (budget, name) => {
      const demands = members.map(({ appetites, slices, thread }) =>
        // This thread also looks items up and mends them, outside any slice.
        slices > 0 || !thread ? (appetites[name]?.demand ?? Infinity) : 0,
      )
      const shares = divide(budget.ceiling, demands)
      budget.lend(budget.ceiling - (shares[0] ?? 0))
      return shares
    })
    const heldUntil = this.#tenure?.heldUntil ?? 0
    for (const [at, { thread }] of members.entries()) {
      const shares = eachBudget(budgets, (_, name) => divisions[name]?.[at] ?? 0)
      thread?.grant({ shares, heldUntil })
    }
  }
}
