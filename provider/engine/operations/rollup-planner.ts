import { planned, type Planned, type Planner } from "../apply/converge";
import { inspect, inspectOne, type ReadTransaction } from "../inspect/inspect";
import type { Snapshot } from "../model/snapshot/snapshot";
import type { ResourceIdentity } from "../model/spec/resource-identity";
import type { QualifiedName } from "../model/sql/quote";
import { type DeclaredRollup, planRollup, planRollupRemoval } from "../plan/plan-rollup";

export function rollupPlanner(rollup: DeclaredRollup, resource: ResourceIdentity): Planner {
  return async (reading): Promise<Planned> => {
    const [source, target] = (await inspect(reading, [rollup.spec.source, rollup.spec.into])) as [
      Snapshot,
      Snapshot,
    ];
    return planned(reading, source, () => planRollup(rollup, source, target, resource));
  };
}

export function rollupRemovalPlanner(lastKnownSource: QualifiedName, holder: string): Planner {
  return async (reading): Promise<Planned> => {
    const source = await inspectOne(reading, (await sourceOf(reading, holder)) ?? lastKnownSource);
    return planned(reading, source, () => planRollupRemoval(source, holder));
  };
}

async function sourceOf(
  { session, server }: ReadTransaction,
  holder: string,
): Promise<QualifiedName | undefined> {
  if (server.catalog.version === 0) return undefined;
  const [source] = await session.query<QualifiedName>(
    `SELECT schema_name AS schema, table_name AS name FROM pgpartition.managed_table
     WHERE id = (SELECT table_id FROM pgpartition.rollup WHERE holder = $1)`,
    [holder],
  );
  return source;
}
