import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { PgPartitionError, unlessInvalid, type WrongStack } from "../engine/model/error";
import type { InForce } from "../engine/model/snapshot/in-force";
import { Database, identifyDatabase } from "../engine/operations/connect";
import { listInForce } from "../engine/operations/stack";
import { qualified } from "../engine/operations/text";
import type { Inputs } from "./inputs";
import type { ResourceKind, ResourceType } from "./resource-kind";
import { hasUnknown } from "./unknown-values";

// A provider is told of one resource at a time, and never of the others. But one process serves a
// whole deployment, and checks each resource of the program, so it can remember them.

interface Checked {
  readonly type: ResourceType;
  readonly inputs: Inputs;
  /** Each is absent while it is not known. */
  readonly table?: string;
  readonly database?: string;
  readonly changed: boolean;
}

// How long no resource has to be checked before the program is taken to have declared them all.
const QUIET_MS = 2000;

const identities = new WeakMap<Database, Promise<string | undefined>>();

export function identify(database: Database): Promise<string | undefined> {
  const identity = identities.get(database) ?? identifyDatabase(database);
  identities.set(database, identity);
  return identity.catch(() => void identities.delete(database));
}

export class Deployment {
  private readonly checked: Checked[] = [];
  private lastCheckAt = 0;
  private refusal?: WrongStack;
  private readonly listings = new WeakMap<Database, Promise<InForce[]>>();
  private readonly admissions = new WeakMap<Database, Promise<void>>();
  /** The stack's name at its last deployment, if it has been renamed since. */
  formerStack?: string;

  /** What was in force when this deployment first looked. */
  inForce(database: Database): Promise<InForce[]> {
    const listing = this.listings.get(database) ?? listInForce(database);
    this.listings.set(database, listing);
    listing.catch(() => this.listings.delete(database));
    return listing;
  }

  refuse(refusal: WrongStack): void {
    this.refusal ??= refusal;
  }

  /**
   * Comes before each write. Where only other stacks have deployed so far, the rest of the program
   * gets time to show that the connection leads to the wrong database.
   */
  async admit(database: Database, stack: string): Promise<void> {
    const admission =
      this.admissions.get(database) ??
      this.inForce(database).then(
        (inForce) =>
          inForce.length > 0 &&
          !inForce.some((each) => [stack, this.formerStack ?? stack].includes(each.stack ?? ""))
            ? this.quiet()
            : undefined,
        // The write meets the same failure.
        () => undefined,
      );
    this.admissions.set(database, admission);
    await admission;
    if (this.refusal)
      throw new PgPartitionError(
        "refused",
        `Nothing of this stack is deployed, since ${this.refusal.message}`,
      );
  }

  /** Throws if the program names the same table in another way too. */
  async note(
    kind: ResourceKind<unknown>,
    inputs: Inputs,
    connect: () => Database,
    changed: boolean,
  ): Promise<void> {
    this.lastCheckAt = performance.now();
    if (!kind.tableOf) return;
    const own = { ...(await locate(kind, inputs, connect)), type: kind.type, inputs, changed };
    const rival = this.rivalsOf(own).some(
      (each) => !isDeepStrictEqual(each.inputs.connection, inputs.connection),
    );
    this.checked.push(own);
    if (rival) throw sameTable(own);
  }

  /** For a resource that is about to take the place of another, which the program may still have. */
  async assertSoleDeclaration(
    kind: ResourceKind<unknown>,
    inputs: Inputs,
    connect: () => Database,
  ): Promise<void> {
    await this.quiet();
    const own = { ...(await locate(kind, inputs, connect)), type: kind.type };
    if (this.rivalsOf(own).some((each) => !isDeepStrictEqual(each.inputs.args, inputs.args)))
      throw sameTable(own);
  }

  /** Whether the program has, or for all that is known may have, a resource of this kind for the same table. */
  async stillDeclares(
    kind: ResourceKind<unknown>,
    inputs: Inputs,
    connect: () => Database,
  ): Promise<boolean> {
    const { table, database } = await locate(kind, inputs, connect);
    return this.checked.some(
      (each) =>
        each.type === kind.type &&
        (each.table ?? table) === table &&
        (each.database ?? database) === database,
    );
  }

  /** The inputs of a resource's table, if the deployment creates or changes that. */
  async changedTable(
    kind: ResourceKind<unknown>,
    inputs: Inputs,
    connect: () => Database,
  ): Promise<Inputs | undefined> {
    if (kind.type === "PartitionedTable" || !kind.tableOf) return undefined;
    const place = await locate(kind, inputs, connect);
    return this.rivalsOf({ ...place, type: "PartitionedTable" }).find(({ changed }) => changed)
      ?.inputs;
  }

  /** For a host whose first call may be a delete, with other resources still to be checked. */
  expectMore(): void {
    this.lastCheckAt = performance.now();
  }

  /** Returns once the host seems to have checked all that it is going to for now. */
  async settled(): Promise<void> {
    for (let left; (left = this.lastCheckAt + QUIET_MS - performance.now()) > 0;) await sleep(left);
  }

  private async quiet(): Promise<void> {
    await sleep(QUIET_MS);
    await this.settled();
  }

  private rivalsOf({
    type,
    table,
    database,
  }: Pick<Checked, "type" | "table" | "database">): Checked[] {
    if (table === undefined || database === undefined) return [];
    return this.checked.filter(
      (each) => each.type === type && each.table === table && each.database === database,
    );
  }
}

async function locate(
  kind: ResourceKind<unknown>,
  inputs: Inputs,
  connect: () => Database,
): Promise<Pick<Checked, "table" | "database">> {
  const table = unlessInvalid(() => kind.tableOf?.(inputs));
  const database = hasUnknown(inputs.connection) ? undefined : unlessInvalid(connect);
  return {
    table: table && !hasUnknown(table) ? qualified(table) : undefined,
    database: database && (await identify(database)),
  };
}

function sameTable({ table = "" }: Pick<Checked, "table">): PgPartitionError {
  return new PgPartitionError(
    "invalid",
    `Another resource of this type and program is for the same table, ${table}. Remove one of the two.`,
  );
}
