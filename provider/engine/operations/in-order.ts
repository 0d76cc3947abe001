// A host asks about one resource at a time, which costs many round trips each. Most resources are
// unchanged and in order, so all those of a stack are planned at once, from what the catalog has.

import { explainTogether } from "../inspect/explain";
import { inspect } from "../inspect/inspect";
import { normalizeSql } from "../inspect/normalize-sql";
import { readDatabase } from "../inspect/read-database";
import { readTablesOfStack } from "../inspect/read-declarations";
import type { NormalizedSql } from "../model/snapshot/normalized-sql";
import type { Snapshot } from "../model/snapshot/snapshot";
import type { ResourceIdentity } from "../model/spec/resource-identity";
import { type QualifiedName, qualified } from "../model/sql/quote";
import { type Plan, needsAttention } from "../model/step/plan";
import { planPolicy } from "../plan/plan-policy";
import { planTable } from "../plan/plan-table";
import { missingPrivilege } from "../plan/privileges";
import { gapByLastPass } from "../plan/schedule/schedule-advice";
import { type ResourcePlan, planOfSteps } from "../report/resource-plan";
import { tableOutputs } from "../report/table-outputs";
import { Database } from "./connect";

/** A declaration whose plan calls for no deployment. */
export interface InOrder {
  readonly table: QualifiedName;
  /** As the catalog has it: a table's spec, or a policy. */
  readonly declaration: unknown;
  readonly plan: ResourcePlan;
  /** The tables that its rows are rolled up into. */
  readonly rollups: readonly string[];
  /** Only if they were asked for. */
  readonly outputs?: Record<string, unknown>;
  /** The longest time between two passes of maintenance, as far as the database tells. */
  readonly gapMs?: number;
}

const FEWEST_WORTH_IT = 8;
// Bounds the memory that snapshots take.
const TABLES_PER_BATCH = 250;

/** By the id of their resource. Any that is missing has to be planned by itself. */
export function readInOrder(
  database: Database,
  stack: string,
  withOutputs: boolean,
): Promise<Map<string, InOrder>> {
  return readDatabase(database, async (reading) => {
    const { session, server } = reading;
    const found = new Map<string, InOrder>();
    const { tables, gapMs } = await readTablesOfStack(reading, stack);
    if (tables.length < FEWEST_WORTH_IT || server.hasCitus) return found;

    const explain = explainTogether(session);
    while (tables.length > 0) {
      const snapshots = await inspect(reading, tables.splice(0, TABLES_PER_BATCH), {
        shapes: true,
      });
      const planners = await Promise.all(
        snapshots.map(async (snapshot) => {
          const { spec } = snapshot.record ?? {};
          const normalized =
            spec?.shape &&
            (await normalizeSql(explain, spec.table.schema, spec.shape, snapshot.relation?.shape));
          return () => planStored(snapshot, stack, normalized, gapMs, withOutputs);
        }),
      );
      for (const outcome of await reading.answers.settleAll(session, planners))
        for (const [holder, each] of outcome.status === "fulfilled" ? outcome.value : [])
          found.set(holder, each);
    }
    return found;
  });
}

function planStored(
  snapshot: Snapshot,
  stack: string,
  normalized: NormalizedSql | undefined,
  gapMs: number | undefined,
  withOutputs: boolean,
): [string, InOrder][] {
  const { table, record } = snapshot;
  if (!record || record.conversion || !snapshot.relation) return [];
  const { spec, policy, specHolder, policyHolder } = record;
  const identity = (holder: string): ResourceIdentity => ({
    stack,
    name: "",
    holder,
    takeOver: false,
  });
  const common = {
    table,
    rollups: record.rollups.map((each) => qualified(each.spec.into)),
    outputs: withOutputs ? tableOutputs(snapshot) : undefined,
    gapMs: gapMs ?? (spec && gapByLastPass(snapshot, spec)),
  };
  const entry = (holder: string, declaration: unknown, plan: Plan): [string, InOrder][] => {
    if (needsAttention(plan) || missingPrivilege(snapshot, plan)) return [];
    const { warnings, facts } = planOfSteps({
      plan,
      snapshot,
      sizes: new Map(),
      warnings: plan.warnings,
    });
    const outputs = holder === specHolder ? common.outputs : { qualifiedName: qualified(table) };
    return [
      [holder, { ...common, outputs, declaration, plan: { warnings, facts, render: () => "" } }],
    ];
  };
  return [
    ...(spec && specHolder
      ? entry(
          specHolder,
          spec,
          planTable(
            spec,
            { target: snapshot, normalized, policyIsDeclared: false },
            identity(specHolder),
          ),
        )
      : []),
    ...(policy && policyHolder && !record.awaitedRollups
      ? entry(policyHolder, policy, planPolicy({ table, policy }, snapshot, identity(policyHolder)))
      : []),
  ];
}
