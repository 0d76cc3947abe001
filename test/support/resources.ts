import * as PROVIDERS from "../../provider";
import { converge } from "../../provider/engine/apply/converge";
import { idOf } from "../../provider/engine/inspect/sql/relations";
import { withDatabase } from "../../provider/engine/operations/connect";
import { maintain } from "../../provider/engine/operations/maintain";
import { maintenancePlanner } from "../../provider/engine/operations/shared/maintenance-planner";
import { previewResource } from "../../provider/pulumi/preview-resource";
import { databaseFor } from "../../provider/pulumi/stack-database";
import { splitInputs } from "../../provider/pulumi/state";
import { auditStack } from "../../provider/resources/audit";

const asPulumiSends = (value) => JSON.parse(JSON.stringify(value));

/** Calls a real provider in the order that Pulumi does, without the seconds that its CLI takes. */
class Resource {
  state?: { id: string; inputs; outputs };
  /** The inputs of one that is yet to be created. */
  next?;

  constructor(
    readonly type: keyof typeof PROVIDERS,
    private readonly defaults,
    public stack: string,
  ) {}

  get provider() {
    return PROVIDERS[this.type];
  }

  inputs({
    hasDependencies = false,
    levels = undefined,
    retention = undefined,
    rollups = undefined,
    ...args
  }) {
    const { resourceName: name, ...rest } = { ...this.defaults, ...args };
    return asPulumiSends({
      ...rest,
      managedBy: { stack: this.stack, name, hasDependencies, levels, retention, rollups },
    });
  }

  /** The reasons for which `check` refuses the arguments; empty if it accepts them. */
  async refusal(args) {
    const { failures = [] } = await this.provider.check(
      this.state?.inputs ?? {},
      this.inputs(args),
    );
    return failures.map(({ reason }) => reason).join("\n");
  }

  async changes(args = this.state.inputs) {
    const { id, outputs } = this.state;
    return (await this.provider.diff(id, outputs, this.inputs(args))).changes !== false;
  }

  preview(args = this.state.inputs, schedules = ["1 seconds"], company = {}) {
    const request = { type: this.type, properties: this.inputs(args), id: this.state?.id };
    return previewResource({
      ...request,
      ...company,
      config: () => undefined,
      changing: true,
      hideSql: false,
      schedules,
    });
  }

  async up(args = this.state.inputs) {
    const refusal = await this.refusal(args);
    if (refusal) throw new Error(refusal);
    const inputs = this.inputs(args);
    try {
      if (!this.state) {
        const { id, outs } = await this.provider.create(inputs);
        this.state = { id, inputs, outputs: outs };
      } else if (await this.changes(args)) {
        const { outs } = await this.provider.update(this.state.id, this.state.outputs, inputs);
        this.state = { ...this.state, inputs, outputs: outs };
      }
    } catch (error) {
      if (error.id) this.state = { id: error.id, inputs, outputs: error.properties };
      throw error;
    }
    return this;
  }

  async refresh() {
    const { id, props } = await this.provider.read(this.state.id, this.state.outputs);
    this.state = id ? { ...this.state, outputs: props } : undefined;
    return props;
  }

  async destroy() {
    await this.provider.delete(this.state.id, this.state.outputs);
    this.state = undefined;
  }
}

/** What a program of these resources is warned of. `deletable` are the resources that are still in its state. */
export async function auditOf(program, { deletable = [], deploying = false } = {}) {
  const resources = program.map((each) => {
    const inputs = splitInputs(each.state?.inputs ?? each.next);
    return {
      type: each.type,
      inputs,
      id: each.state?.id,
      connect: () => databaseFor(inputs.connection, () => undefined),
    };
  });
  const notices = await auditStack({
    stack: program[0].stack,
    resources,
    deletable: () => Promise.resolve(new Set(deletable.map(({ state }) => state.id))),
    mayWrite: deploying,
  });
  return notices.map(({ text }) => text);
}

const STACK = "organization/app/test";

export const tableResource = (db, stack = STACK) =>
  new Resource("PartitionedTable", { name: "events", connection: db.url }, stack);

export const policyResource = (db, stack = STACK) =>
  new Resource(
    "RetentionPolicy",
    { table: { name: "events" }, action: "drop", connection: db.url },
    stack,
  );

export const rollupResource = (db, stack = STACK) =>
  new Resource(
    "Rollup",
    { source: { name: "events" }, into: { name: "totals" }, connection: db.url },
    stack,
  );

export const scheduleResource = (db, stack = STACK) =>
  new Resource("MaintenanceSchedule", { resourceName: "often", connection: db.url }, stack);

export const taskResource = (db, stack = STACK) =>
  new Resource("SqlTask", { resourceName: "chore", connection: db.url }, stack);

/** Real maintenance of one table, planned as if the server's clock showed `time`. */
export function maintainAt(db, time: Date, table = { schema: "public", name: "events" }) {
  const planner = maintenancePlanner(table, { at: BigInt(time.getTime()) * 1000n });
  return withDatabase(db.url, async (database) => {
    const last = await converge(database, planner, { runner: "test" });
    await database.write(() => [
      `SELECT pgpartition.set_clock('${time.toISOString()}'), pgpartition.mark_maintained(ARRAY[${idOf(table)}])`,
    ]);
    return last;
  });
}

/** The same by the keeper, for every table. */
export function keepAt(db, time: Date) {
  return db.query(`CALL pgpartition.keep_all('${time.toISOString()}')`);
}

/** One pass of each runner, now or at `time`. It throws if the table fails. */
export const RUNNERS = [
  ["the engine", (db, time = new Date()) => maintainAt(db, time)],
  ["the keeper", (db, time = new Date()) => keepAt(db, time)],
] as const;

export async function maintainNow(db) {
  const failed = (await maintain({ connection: db.url })).tables.find(({ error }) => error);
  if (failed) throw new Error(failed.error);
}

/** The same through the public entry points, for every table. */
export const PASSES = [
  ["the engine", maintainNow],
  ["the keeper", (db) => db.query("CALL pgpartition.maintain()")],
] as const;
