import type { TargetConfig } from '../config/config.js'
import type { Budget } from '../throughput/budget.js'
import type { BudgetPlan, PlanEvent } from './events.js'
import { estimate } from './forecast/estimate.js'
import type { Sample } from './forecast/sample.js'
import type { Migration } from './migration.js'
import type { Plan } from './plan.js'

export function describePlan(migration: Migration, plan: Plan, sample?: Sample): PlanEvent {
  const { origin, destination, feed, ledger } = migration
  const { ItemCount = 0, TableSizeBytes = 0 } = origin.layout.description
  const { segments } = plan.savepoint.pins
  return {
    event: 'plan',
    source: origin.label,
    sourceType: origin.export ? 'export' : 'table',
    target: destination.label,
    ...describeTarget(migration.config.target),
    itemCount: ItemCount,
    sizeBytes: TableSizeBytes,
    segments,
    skippedSegments: plan.splits.length > 0 ? segments - plan.splits.length : 0,
    parallel: plan.parallel,
    readBudget: describeBudget(origin.budget),
    writeBudget: describeBudget(destination.budget),
    estimate: estimate(migration, plan, sample),
    create: destination.creation,
    stream: feed && {
      arn: feed.arn ?? feed.streamId,
      view: feed.view,
      refetches: feed.refetches,
      startFrom: plan.point.from,
    },
    savepoint: ledger.place,
    resumes: plan.resumes,
    resyncs: plan.savepoint.resync === 'pending',
  }
}

function describeTarget(target: TargetConfig): Pick<PlanEvent, 'targetType' | 'partitioning'> {
  if (target.type === 'kinesis') {
    return { targetType: 'kinesis', partitioning: target.partitionBy ?? target.partitioner }
  }
  return { targetType: target.type === 'dynamodb-s3-export' ? 'export' : 'table' }
}

function describeBudget(budget: Budget | undefined): BudgetPlan | undefined {
  if (!budget) return undefined
  return { capacity: budget.capacity, percent: budget.percent, unitsPerSecond: budget.ceiling }
}
