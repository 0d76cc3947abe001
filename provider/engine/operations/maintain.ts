import pLimit from "p-limit";
import { converge } from "../apply/converge";
import { afterMaintenance, confineAccess, pruneHistory } from "../apply/housekeeping";
import { upgradeCatalog } from "../apply/upgrade-catalog";
import { POOL_SIZE } from "../database/connection/create-pool";
import type { Database } from "../database/connection/database";
import { idleTables, observeTables } from "../inspect/read-idle-tables";
import { asTableFailure, PgPartitionError } from "../model/error";
import { instantOfMoment, parseMoment } from "../model/keys/calendar";
import type {
  MaintainOptions,
  MaintainResult,
  TableMaintenance,
} from "../model/public/public-types";
import type { Snapshot } from "../model/snapshot/snapshot";
import { milliseconds } from "../model/spec/fields";
import { parseArgs } from "../model/spec/parse-args";
import { qualified, type QualifiedName } from "../model/sql/quote";
import type { Plan } from "../model/step/plan";
import { locksOf, sqlOf, type Step } from "../model/step/step";
import { planMaintenance } from "../plan/plan-maintenance";
import { renderPlan } from "../report/render-plan";
import { summarize } from "../report/summarize";
import { withDatabase } from "./connect";
import { referrersFirst } from "./shared/expiry-order";
import { inspectAll, type Inspected } from "./shared/inspect-all";
import {
  maintenancePlanner,
  type MaintenanceSettings,
  serverAt,
} from "./shared/maintenance-planner";
import { review } from "./shared/review";
import { selectTables } from "./shared/select-tables";

/**
 * Makes one maintenance pass: creates the partitions that are due and expires those past
 * retention. A table that fails is reported in the result, and the others carry on.
 */
export async function maintain(options: MaintainOptions = {}): Promise<MaintainResult> {
  if (options.at !== undefined && !options.dryRun) {
    throw new PgPartitionError(
      "invalid",
      "Only a dry run can be made for another time: real work goes by the server's clock. Add --dry-run.",
    );
  }
  const at = options.at === undefined ? undefined : instantOfMoment(parseMoment(options.at), "UTC");
  const settings = {
    at,
    lockTimeoutMs: parseArgs(milliseconds.optional(), options.lockTimeout, ["lockTimeout"]),
  };
  return withDatabase(options.connection, async (database) =>
    maintainTables(
      database,
      await selectTables(database, options.tables, { toChange: !options.dryRun }),
      settings,
      options.dryRun,
    ),
  );
}

/** @internal Its types would ask users for those of `pg`. */
export async function maintainTables(
  database: Database,
  selected: readonly QualifiedName[],
  settings: MaintenanceSettings,
  dryRun = false,
): Promise<MaintainResult> {
  const limit = pLimit(POOL_SIZE);
  const tables: TableMaintenance[] = [];
  const warnings: string[] = [];
  if (!dryRun) await upgradeCatalog(database);
  // A role that cannot write fails below, on each table that needs it to.
  const exposed =
    dryRun || selected.length === 0 ? [] : await confineAccess(database).catch(asTableFailure);
  if (Array.isArray(exposed)) warnings.push(...exposed);
  const idle = await idleTables(database, selected, settings.at);
  const unsure = selected.filter((table) => !idle.has(table));
  const observed = await observeTables(database, dryRun ? [] : unsure);
  const batches = inspectAll(database, unsure, (snapshot) =>
    planMaintenance({ ...snapshot, server: serverAt(snapshot.server, settings) }, settings),
  );
  // Referrers expire first, but what they hold can only come back last.
  const returning: Inspected<Plan>[] = [];
  const serve = async (batch: readonly Inspected<Plan>[]): Promise<void> =>
    conclude(
      await Promise.all(
        batch.map((each) => limit(() => maintainTable(database, each, dryRun, settings))),
      ),
    );
  const run = (batch: readonly Inspected<Plan>[]): Promise<void> => {
    returning.push(...batch.filter(awaitsReferenced));
    return serve(batch.filter((each) => !awaitsReferenced(each)));
  };
  const conclude = async (results: readonly TableMaintenance[], areIdle = false): Promise<void> => {
    const inOrder = results.filter(({ error }) => error === undefined);
    const spells = results
      .filter((each) => each.outcome === "unchanged" && each.warnings.length === 0)
      .flatMap((each) => observed.get(qualified(each)) ?? []);
    // A role that cannot write has already failed on each table that needed it to.
    const failures = dryRun
      ? []
      : await afterMaintenance(database, inOrder, { areIdle, spells }).catch(asTableFailure);
    if (Array.isArray(failures)) warnings.push(...failures);
    tables.push(...results);
  };
  await conclude(
    [...idle].map((table) => report(table, "unchanged", [], [])),
    true,
  );
  const referenced: Inspected<Plan>[] = [];
  for await (const batch of batches) {
    const waits = ({ snapshot }: Inspected<Plan>): boolean =>
      snapshot?.relation?.referencedBy.some(({ partitioned }) => partitioned) ?? false;
    referenced.push(...batch.filter(waits));
    await run(batch.filter((each) => !waits(each)));
  }
  for (const wave of referrersFirst(referenced)) await run(wave);
  for (const wave of referrersFirst(returning).reverse()) await serve(wave);
  const positions = new Map(selected.map((table, at) => [qualified(table), at]));
  tables.sort(
    (one, other) => (positions.get(qualified(one)) ?? 0) - (positions.get(qualified(other)) ?? 0),
  );
  if (!dryRun && selected.length > 0) await pruneHistory(database).catch(asTableFailure);
  return { ok: tables.every(({ outcome }) => outcome !== "failed"), tables, warnings };
}

async function maintainTable(
  database: Database,
  { table, snapshot, finding }: Inspected<Plan>,
  dryRun: boolean,
  settings: MaintenanceSettings,
): Promise<TableMaintenance> {
  if (
    !(finding instanceof PgPartitionError) &&
    finding.steps.length + finding.obstacles.length === 0
  ) {
    return report(table, "unchanged", [], finding.warnings);
  }
  const whole =
    snapshot && !(finding instanceof PgPartitionError) && isSimple(snapshot, finding)
      ? { snapshot, plan: finding }
      : undefined;
  const done: Step[] = [];
  try {
    if (dryRun) {
      const { plan, sizes, warnings } = await review(
        database,
        maintenancePlanner(table, settings),
        {
          sizes: true,
        },
      );
      return {
        ...report(table, "planned", plan.steps, warnings),
        preview: renderPlan(plan, sizes),
      };
    }
    const { plan } = await converge(
      database,
      maintenancePlanner(table, settings),
      {
        runner: settings.runner ?? "maintain",
        signal: settings.signal,
        unattended: table,
        onStep: (step) => void done.push(step),
      },
      whole,
    );
    return report(table, done.length > 0 ? "changed" : "unchanged", done, plan.warnings);
  } catch (thrown) {
    const error = asTableFailure(thrown);
    return {
      ...report(table, error.code === "busy" ? "skipped" : "failed", done, []),
      error: error.message,
    };
  }
}

function awaitsReferenced({ finding }: Inspected<Plan>): boolean {
  return (
    !(finding instanceof PgPartitionError) &&
    finding.steps.some(({ kind, mayStay }) => kind === "prepare-restore" && mayStay)
  );
}

const SIMPLE_KINDS = ["create-partition", "detach-partition", "drop-partition"];

/** Whether a plan may run as it was first made, and leaves nothing for a second one to find. */
function isSimple({ server, relation }: Snapshot, { steps, obstacles }: Plan): boolean {
  const allowed =
    server.catalog.access === "write" && !server.readOnly && relation?.actsAsOwner === true;
  return (
    allowed &&
    obstacles.length === 0 &&
    steps.every(
      ({ kind, readsRows, replans, creates }) =>
        SIMPLE_KINDS.includes(kind) && !readsRows && !replans && (creates?.tables ?? 1) === 1,
    )
  );
}

function report(
  { schema, name }: QualifiedName,
  outcome: TableMaintenance["outcome"],
  steps: readonly Step[],
  warnings: readonly string[],
): TableMaintenance {
  return {
    schema,
    name,
    outcome,
    summary: summarize(steps),
    steps: steps.map((step) => ({
      summary: step.summary,
      sql: sqlOf(step),
      locks: locksOf(step).map(({ table, mode }) => ({ table: qualified(table), mode })),
    })),
    warnings: [...warnings],
  };
}
