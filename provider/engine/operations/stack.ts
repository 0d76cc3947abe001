import { ensureCatalog } from "../apply/upgrade-catalog";
import { Database } from "../database/connection/database";
import { readDatabase } from "../inspect/read-database";
import {
  readCatalogWriters,
  readCopiedStacks,
  readDatabaseId,
  readInForce,
  readStackOfHolder,
} from "../inspect/read-in-force";
import { readServer } from "../inspect/snapshot/read-server";
import { commandToEnd, describeInForce } from "../model/describe/describe-in-force";
import { asTableFailure, WrongStack } from "../model/error";
import type { InForce } from "../model/snapshot/in-force";
import type { DeployedResource, ResourceIdentity } from "../model/spec/resource-identity";
import { call } from "../model/sql/call";
import { qualified, type QualifiedName } from "../model/sql/quote";
import { belongsElsewhere, wrongStack } from "../plan/claim";
import { endDeclaration } from "./shared/end-declaration";

export { commandToEnd, describeInForce, readDatabaseId };

export function listInForce(database: Database): Promise<InForce[]> {
  return readDatabase(database, readInForce);
}

export interface Survey {
  readonly inForce: readonly InForce[];
  /** The roles beside the owners of the stack's tables that could change it. */
  readonly writers: readonly string[];
  /** The stacks that were last deployed to another database, of which this is a copy. */
  readonly copied: readonly string[];
}

export function surveyDatabase(database: Database, stack: string): Promise<Survey> {
  return readDatabase(database, async (reading) => ({
    inForce: await readInForce(reading),
    writers: await readCatalogWriters(reading, stack),
    copied: await readCopiedStacks(reading),
  }));
}

/** Why a resource may not have `table`, if it may not. */
export function findWrongStack(
  inForce: readonly InForce[],
  table: QualifiedName,
  resource: ResourceIdentity,
): WrongStack | undefined {
  const name = qualified(table);
  const owner = inForce.find(
    (each) => each.name === name && (each.kind === "table" || each.kind === "policy"),
  )?.stack;
  return !resource.takeOver && belongsElsewhere(owner, resource)
    ? wrongStack(table, owner, resource)
    : undefined;
}

/** The stack that the catalog has a resource under, which differs once the stack has been renamed. */
export function stackOfHolder(database: Database, holder: string): Promise<string | undefined> {
  return readDatabase(database, (reading) => readStackOfHolder(reading, holder));
}

/** Takes along all that the stack has in force, also what its program has lost. */
export async function followRename(
  database: Database,
  { stack, holder }: DeployedResource,
): Promise<void> {
  const former = await stackOfHolder(database, holder);
  if (former === undefined || former === stack) return;
  await ensureCatalog(database);
  await database.write(() => [call("rename_stack", former, stack)]);
}

/** Notes which database this is, and ends the jobs of pg_cron that a take-over has left. */
export async function concludeDeployment(
  database: Database,
  { stack, takeOver }: Pick<DeployedResource, "stack" | "takeOver">,
): Promise<void> {
  const { catalog, readOnly } = await database.read(readServer);
  if (!catalog.isCurrent || catalog.access !== "write" || readOnly) return;
  await database.write(() => [call("note_deployment", stack)]);
  for (const each of takeOver ? await listInForce(database) : []) {
    // One that cannot be ended is this stack's now, and its previews name it.
    if (each.kind === "schedule" && each.stack === stack && each.holder?.startsWith("released "))
      await endDeclaration(database, each, { runner: "take over" }).catch(asTableFailure);
  }
}

/** For a table that has been dropped. */
export function forgetDeclaration(database: Database, declaration: InForce): Promise<void> {
  return endDeclaration(database, declaration, { runner: "forget" });
}
