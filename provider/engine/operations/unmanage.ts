import { z } from "zod";
import { Database } from "../database/connection/database";
import { readDatabase } from "../inspect/read-database";
import { readInForce, readStandingAlone } from "../inspect/read-in-force";
import { readRecords } from "../inspect/snapshot/read-records";
import { describeInForce } from "../model/describe/describe-in-force";
import { PgPartitionError } from "../model/error";
import { didYouMean } from "../model/near-match";
import type { UnmanageOptions, UnmanageResult } from "../model/public/public-types";
import type { InForce } from "../model/snapshot/in-force";
import { milliseconds } from "../model/spec/fields";
import { parseArgs } from "../model/spec/parse-args";
import { qualified, type QualifiedName, sameName } from "../model/sql/quote";
import { cannotReadCatalog, cannotWriteCatalog } from "../plan/privileges";
import { forgetKeptTables } from "../plan/steps/bookkeeping";
import { renderPlan } from "../report/render-plan";
import { withDatabase } from "./connect";
import { endDeclaration, endingPlanner } from "./shared/end-declaration";
import { review } from "./shared/review";
import { findTable } from "./shared/select-tables";

// A policy brings its partitions back while the layout is still known.
const ORDER = ["policy", "rollup", "table"];

/** Ends what no program declares any more. It deletes no row, and attaches again what awaits its drop. */
export async function unmanage(options: UnmanageOptions): Promise<UnmanageResult> {
  const { table, rollup, task, schedule, only, dryRun, onProgress } = options;
  const lockTimeoutMs = parseArgs(milliseconds.optional(), options.lockTimeout, ["lockTimeout"]);
  parseArgs(z.enum(["policy", "layout"]).optional(), only, ["only"]);
  if ([table, rollup, task, schedule].filter((name) => name !== undefined).length !== 1)
    throw new PgPartitionError(
      "invalid",
      "Say what to end: give one of --table, --rollup, --task and --schedule.",
    );
  if (only !== undefined && table === undefined)
    throw new PgPartitionError("invalid", "--only is for a table. Remove it, or give --table.");

  return withDatabase(options.connection, async (database) => {
    const chosen = await readDatabase(database, async (reading) => {
      if (reading.server.catalog.access === "none")
        throw new PgPartitionError(
          "privilege",
          (dryRun ? cannotReadCatalog : cannotWriteCatalog)(reading.server),
        );
      return choose(await readInForce(reading), options, reading.server.database);
    });
    const subject = table === undefined ? undefined : chosen[0]?.table;
    const before = subject ? await readOutside(database, subject) : [];
    const previews: string[] = [];
    for (const each of chosen) {
      const planner = endingPlanner(each, { lockTimeoutMs });
      if (!dryRun)
        await endDeclaration(database, each, { runner: "unmanage", onProgress }, { lockTimeoutMs });
      else if (planner) {
        const { plan, sizes } = await review(database, planner, { sizes: true });
        previews.push(renderPlan(plan, sizes));
      }
    }

    return {
      ended: chosen.map(describeInForce),
      preview: dryRun ? previews.join("\n") : undefined,
      warnings:
        subject && !dryRun
          ? await releaseOutside(database, subject, before, only === undefined)
          : [],
    };
  });
}

function choose(
  inForce: readonly InForce[],
  { table, only, rollup, task, schedule, stack }: UnmanageOptions,
  database: string,
): InForce[] {
  const candidates = inForce.filter((each) => (stack ?? each.stack) === each.stack);
  const namesOf = (part: "table" | "target"): QualifiedName[] => [
    ...new Map(
      candidates.flatMap((each) => each[part] ?? []).map((name) => [qualified(name), name]),
    ).values(),
  ];

  if (rollup !== undefined) {
    const target = findTable(rollup, namesOf("target"), database, "target of a rollup");
    return candidates.filter((each) => each.target && sameName(each.target, target));
  }
  if (table !== undefined) {
    const found = findTable(table, namesOf("table"), database);
    const own = candidates.filter(
      (each) =>
        each.table &&
        sameName(each.table, found) &&
        (only === "layout" ? "table" : (only ?? each.kind)) === each.kind,
    );
    if (own.length === 0)
      throw new PgPartitionError(
        "missing",
        `${qualified(found)} has no ${only === "layout" ? "layout" : "retention policy"} in force. Leave out --only to end what it has.`,
      );
    return own.sort((one, other) => ORDER.indexOf(one.kind) - ORDER.indexOf(other.kind));
  }

  const [kind, name = ""] = task === undefined ? ["schedule", schedule] : ["task", task];
  const ofKind = candidates.filter((each) => each.kind === kind);
  const named = ofKind.filter((each) => each.name === name);
  if (named.length === 1) return named;
  throw named.length > 1
    ? new PgPartitionError(
        "invalid",
        `The stacks ${named.map((each) => each.stack).join(" and ")} each have a ${kind} "${name}". Name one with --stack.`,
      )
    : new PgPartitionError(
        "missing",
        `No ${kind} in database "${database}" is called "${name}".${
          didYouMean(
            name,
            ofKind.map((each) => each.name),
          ) || " A preview of its stack names those that are left."
        }`,
      );
}

/** The tables beside `table` that have rows of it. */
async function readOutside(database: Database, table: QualifiedName): Promise<QualifiedName[]> {
  const [record] = await readDatabase(database, ({ session, server }) =>
    readRecords(session, server, [table]),
  );
  return [...(record?.kept ?? []), ...(record?.expired ?? [])].map(({ name }) => name);
}

/** With `forGood`, tables that were only waiting for their drop are not dropped after all. Returns what stays, in words. */
async function releaseOutside(
  database: Database,
  table: QualifiedName,
  before: readonly QualifiedName[],
  forGood: boolean,
): Promise<string[]> {
  const candidates = [
    ...new Set([...before, ...(await readOutside(database, table))].map(qualified)),
  ];
  if (forGood) await database.write(() => [forgetKeptTables(table)]);
  const staying = await database.read((session) => readStandingAlone(session, candidates));
  return staying.length === 0
    ? []
    : [
        `These tables have rows of ${qualified(table)}${forGood ? ", and stay until you drop them" : ""}: ${staying.join(", ")}.`,
      ];
}
