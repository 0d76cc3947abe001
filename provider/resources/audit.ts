import { randomUUID } from "node:crypto";
import { Database } from "../engine/database/connection/database";
import { commandToEnd, describeInForce } from "../engine/model/describe/describe-in-force";
import { asTableFailure, unlessInvalid } from "../engine/model/error";
import { groupBy } from "../engine/model/group-by";
import type { InForce } from "../engine/model/snapshot/in-force";
import { qualified } from "../engine/model/sql/quote";
import { count } from "../engine/model/text";
import { forgetDeclaration, surveyDatabase } from "../engine/operations/stack";
import type { Notice } from "../engine/report/notice-record";
import { RESOURCES } from "./all-resources";
import { identify } from "./deployment";
import type { Inputs } from "./inputs";
import { IN_FORCE_AS, type ResourceType } from "./resource-kind";
import { hasUnknown, UNKNOWN } from "./unknown-values";

// Compares what a stack has in force in its databases with what its program declares.

export interface ProgramResource {
  readonly type: ResourceType;
  /** Absent when the host cannot tell them, as for a resource that the deployment skips. */
  readonly inputs?: Inputs;
  readonly id?: string;
  readonly connect: () => Database;
}

export interface AuditRequest {
  readonly stack: string;
  readonly resources: readonly ProgramResource[];
  /** The ids of the resources that the host deletes if the program lacks them. Nothing if it cannot tell. */
  readonly deletable: () => Promise<ReadonlySet<string> | undefined>;
  /** Whether this is a deployment, which may forget the tables that have been dropped. */
  readonly mayWrite: boolean;
}

const MAX_NAMES = 10;

/** A database that cannot be asked is left out: its resources say so themselves. */
export async function auditStack(request: AuditRequest): Promise<Notice[]> {
  const placed = await Promise.all(request.resources.map(place));
  const anywhere = placed
    .filter(({ identity }) => identity === undefined)
    .map(({ resource }) => resource);
  const notices: Notice[] = [];
  for (const [identity, group] of groupBy(placed, (each) => each.identity)) {
    const database = group[0]?.database;
    if (identity === undefined || !database) continue;
    const resources = [...group.map(({ resource }) => resource), ...anywhere];
    const found = await auditDatabase(database, { ...request, resources }).catch(asTableFailure);
    if (Array.isArray(found)) notices.push(...found);
  }
  return notices;
}

async function place(
  resource: ProgramResource,
): Promise<{ resource: ProgramResource; database?: Database; identity?: string }> {
  const { inputs, connect } = resource;
  const database = inputs && !hasUnknown(inputs.connection) ? unlessInvalid(connect) : undefined;
  // One that is out of reach is not the one that is being asked.
  return { resource, database, identity: database && ((await identify(database)) ?? randomUUID()) };
}

async function auditDatabase(database: Database, request: AuditRequest): Promise<Notice[]> {
  const { stack, resources } = request;
  const { inForce, writers } = await surveyDatabase(database, stack);
  const ids = new Set(resources.flatMap(({ id }) => id ?? []));
  const isHeld = ({ holder }: InForce): boolean => holder !== undefined && ids.has(holder);
  // Until it is deployed, a renamed stack has its declarations under its former name.
  const names = new Set([stack, ...inForce.filter(isHeld).map((each) => each.stack)]);
  const declared = new Set(resources.map(keyOf));
  const isDeclared = (each: InForce): boolean =>
    isHeld(each) || declared.has(`${each.kind} ${each.name}`) || declared.has(each.kind);

  const taking = new Set(
    resources
      .filter(({ inputs }) => inputs?.takeOver === true)
      .flatMap((each) => nameOf(each) ?? []),
  );
  const isTaken = ({ table }: InForce): boolean =>
    table !== undefined && taking.has(qualified(table));
  const lacking = inForce.filter(
    (each) =>
      !isDeclared(each) && (names.has(each.stack) || (each.kind === "rollup" && isTaken(each))),
  );
  const others = inForce.filter((each) => !names.has(each.stack));
  return [
    ...(await leftInForce(database, lacking, request)),
    ...takeOverNotices(inForce.filter(isTaken), others, isTaken),
    ...(writers.length > 0 ? [writersNotice(writers, database)] : []),
  ];
}

function nameOf({ type, inputs }: ProgramResource): string | undefined {
  const name = inputs && unlessInvalid(() => RESOURCES[type].inForce(inputs).name);
  return name?.includes(UNKNOWN) ? undefined : name;
}

/** One whose name is not known may be any of its kind. */
function keyOf(resource: ProgramResource): string {
  const name = nameOf(resource);
  return IN_FORCE_AS[resource.type] + (name === undefined ? "" : ` ${name}`);
}

async function leftInForce(
  database: Database,
  lacking: readonly InForce[],
  { deletable, mayWrite }: AuditRequest,
): Promise<Notice[]> {
  const deleted = lacking.length > 0 ? await deletable() : undefined;
  const notices: Notice[] = [];
  for (const each of lacking) {
    const { holder, isGone } = each;
    // A refresh that finds a table gone takes its resources out of the state, with no delete.
    if (isGone && mayWrite && !(await forgetDeclaration(database, each).catch(asTableFailure)))
      continue;
    if (holder !== undefined && deleted?.has(holder)) continue;
    const found = `Database "${database.settings.database}" has ${describeInForce(each)} in force, and the program does not declare it.`;
    const remedy =
      isGone && !mayWrite
        ? "Its table is gone, so the next deployment forgets it. To do that now"
        : deleted
          ? "Declare it again, or to end it"
          : "Unless this deployment deletes its resource, declare it again, or to end it";
    notices.push({
      holder,
      isLeftInForce: true,
      text: `${found} ${remedy}, run: ${commandToEnd(each)}`,
    });
  }
  return notices;
}

/** `taken` are the declarations on tables that the program takes over, or has. `others` are other stacks'. */
function takeOverNotices(
  taken: readonly InForce[],
  others: readonly InForce[],
  isTaken: (each: InForce) => boolean,
): Notice[] {
  const formers = new Set(
    taken.map((each) => (others.includes(each) ? each.stack : each.takenFrom)),
  );
  const left = others.filter(
    (each) => each.stack !== undefined && formers.has(each.stack) && !isTaken(each),
  );
  const stays = [...groupBy(left, ({ stack = "" }) => stack)].map(([stack, rest]) => {
    const listed = rest.slice(0, MAX_NAMES);
    const what =
      listed.map(describeInForce).join(", ") + (rest.length > MAX_NAMES ? " and more" : "");
    const ends = rest.every(({ table }) => !table) && taken.some((each) => each.stack === stack);
    return ends
      ? `Taking over the last table of the stack ${stack} also ends ${what}.`
      : `The stack ${stack}, which this one takes over from, also has ${what} here. If it no longer uses this database, take those over too, or run: ${listed.map(commandToEnd).join("; ")}`;
  });
  const shared = taken.flatMap((each) => {
    const { name, foreign = 0, ownForeign = 0, takenFrom } = each;
    const amount = others.includes(each)
      ? foreign
      : takenFrom === undefined
        ? 0
        : foreign - ownForeign;
    return amount === 0
      ? []
      : `${name} shows ${count(amount, "partition")} on another server that the first stack may still use. This stack never alters or drops those tables. Writes to them are refused where this database is known to be a copy, and else reach the first stack's rows: detach them.`;
  });
  return [...stays, ...shared].map((text) => ({ text }));
}

function writersNotice(writers: readonly string[], { settings }: Database): Notice {
  const more = writers.length - MAX_NAMES;
  const roles =
    writers
      .slice(0, MAX_NAMES)
      .map((role) => `"${role}"`)
      .join(", ") + (more > 0 ? ` and ${more} more` : "");
  return {
    text: `In database "${settings.database}", ${roles} can write to the pgpartition schema, and so run SQL as the role that maintains this stack's tables. Unless that is meant, revoke their privileges there.`,
  };
}
