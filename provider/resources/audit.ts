import { randomUUID } from "node:crypto";
import { asTableFailure, unlessInvalid } from "../engine/model/error";
import type { InForce } from "../engine/model/snapshot/in-force";
import type { Database } from "../engine/operations/connect";
import { groupBy, type Notice } from "../engine/operations/reports";
import { concludeDeployment, surveyDatabase } from "../engine/operations/stack";
import { qualified } from "../engine/operations/text";
import { RESOURCES } from "./all-resources";
import { leftInForce, takeOverNotices, writersNotice } from "./audit-notices";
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
  const { inForce, writers, copied } = await surveyDatabase(database, stack);
  // A stack that goes on in a restored database has made that its own, even if nothing changes.
  if (request.mayWrite && copied.includes(stack))
    await concludeDeployment(database, { stack, takeOver: false });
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
    ...(await leftInForce(database, lacking, inForce, request)),
    ...takeOverNotices(inForce.filter(isTaken), others, copied),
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
