import type { dynamic } from "@pulumi/pulumi";
import { randomUUID } from "node:crypto";
import type { Database } from "../engine/database/connection/database";
import { hasState } from "../engine/database/connection/sql-state";
import { readDatabase } from "../engine/inspect/read-database";
import { PgPartitionError } from "../engine/model/error";
import { printable } from "../engine/model/text";
import { assess } from "./assess";
import type { StackConfig } from "./current-config";
import { partialFailure, withoutStackTrace } from "./provider-errors";
import type { ResourceKind } from "./resource-kind";
import {
  identityOf,
  type Inputs,
  inputsIn,
  isSameDeclaration,
  type Properties,
  splitInputs,
  toState,
  without,
} from "./resource-state";
import { RunningProgram } from "./running-program";
import { databaseFor, withStoredConnection } from "./stack-database";
import { verdictInWords } from "./verdicts";

// Pulumi checks one resource at a time, so what each check repeats adds up.
const checkedServers = new WeakSet<Database>();

// Pulumi starts a process for each deployment, and configures it first.
let program: RunningProgram | undefined;

/** A resource's id is its `holder` in the catalog. No change of arguments ever replaces it. */
export function createProvider<Spec>(
  kind: ResourceKind<Spec>,
): dynamic.ResourceProvider<Properties, Properties> {
  let config: StackConfig = () => undefined;
  // For inputs that have passed before. What has happened to the table since is for `diff` to find.
  const serverOnly: ResourceKind<Spec> = {
    ...kind,
    async review(database) {
      if (!checkedServers.has(database)) await readDatabase(database, () => Promise.resolve());
      checkedServers.add(database);
      return verdictInWords("");
    },
  };

  /** What `up` would do although no argument has changed, in words. */
  async function drift(
    id: string,
    inputs: Inputs,
    connect: () => Database,
  ): Promise<string | undefined> {
    try {
      const table = await program?.changedTable(kind, inputs, connect);
      const found = await assess(kind, inputs, connect, {
        resource: identityOf(inputs, id),
        table: table && { inputs: table },
      });
      if (found.state === "not ready" && found.reason.code === "missing")
        return found.reason.message;
      return found.state === "planned" ? found.verdict.drift : undefined;
    } catch (error) {
      if (error instanceof PgPartitionError) return error.message;
      throw error;
    }
  }

  async function apply(id: string, properties: Properties, runner: string): Promise<Properties> {
    const inputs = splitInputs(properties);
    const spec = await kind.parse(inputs);
    const progress = { begun: false };
    try {
      const database = databaseFor(inputs.connection, config);
      await kind.apply(
        database,
        spec,
        { ...identityOf(inputs), holder: id },
        { runner, onStep: () => void (progress.begun = true), onProgress: showProgress },
      );
      return toState(properties, (await kind.read(database, inputs, id)) ?? {});
    } catch (error) {
      if (!progress.begun) throw error;
      throw partialFailure(error as Error, id, toState(properties, kind.identify(inputs)));
    }
  }

  /** Runs `work` on the database in state. A database that has been dropped gives nothing. */
  async function onStored<Result>(
    outputs: Properties,
    work: (database: Database, inputs: Inputs) => Promise<Result>,
  ): Promise<Result | undefined> {
    const inputs = splitInputs(inputsIn(outputs));
    try {
      return await withStoredConnection(inputs, config, (database) => work(database, inputs));
    } catch (error) {
      if (hasState(error, "invalid_catalog_name")) return undefined;
      throw error;
    }
  }

  return {
    // Other calls do not wait for this one, so it must take effect before it yields.
    configure(request) {
      config = (key) => request.config.get(key);
      program ??= new RunningProgram();
      return Promise.resolve();
    },

    async check(olds, news) {
      try {
        const inputs = splitInputs(news);
        const former = olds.managedBy ? splitInputs(olds) : undefined;
        const request = {
          resource: { ...identityOf(inputs), formerStack: former?.managedBy.stack },
          former,
        };
        const unchanged = isSameDeclaration(olds, news);
        const connect = (): Database => databaseFor(inputs.connection, config);
        await program?.note(kind, inputs, connect, !unchanged);
        const found = await assess(unchanged ? serverOnly : kind, inputs, connect, request);
        if (found.state === "database unknown" || found.state === "not ready") {
          kind.forecast(found.spec, request);
        }
        return { inputs: news };
      } catch (error) {
        if (!(error instanceof PgPartitionError)) throw error;
        // Pulumi prints the value of a property that a failure names, and it may be a secret.
        return { failures: error.message.split("\n").map((reason) => ({ property: "", reason })) };
      }
    },

    diff: withoutStackTrace(async (id: string, olds: Properties, news: Properties) => {
      const inputs = without(news, ["__provider"]);
      // With `changes` left out, Pulumi shows its own diff of the inputs.
      if (!isSameDeclaration(inputsIn(olds), inputs)) return {};
      // A refresh also calls this, with the connection from state.
      const found = await withStoredConnection(splitInputs(inputs), config, async (database) => {
        await database.open();
        return drift(id, splitInputs(inputs), () => database);
      }).catch(unlessOutOfReach);
      return { changes: found !== undefined };
    }),

    async create(news) {
      const inputs = splitInputs(news);
      const connect = (): Database => databaseFor(inputs.connection, config);
      if (program && (await kind.displaces?.(connect(), await kind.parse(inputs))))
        await program.assertSoleDeclaration(kind, inputs, connect);
      const id = randomUUID();
      return { id, outs: await apply(id, news, "pulumi create") };
    },

    async update(id, _olds, news) {
      return { outs: await apply(id, news, "pulumi update") };
    },

    read: withoutStackTrace(async (id: string, outputs: Properties = {}) => {
      const props = await onStored(outputs, async (database, inputs) => {
        const found = await kind.read(database, inputs, id);
        return (
          found &&
          toState(inputsIn(outputs), {
            ...found,
            foundDrift: await drift(id, inputs, () => database),
          })
        );
      });
      return props ? { id, props } : { id: "" };
    }),

    delete: withoutStackTrace(async (id: string, outputs: Properties) => {
      await onStored(outputs, async (database, inputs) =>
        kind.remove(
          database,
          inputs,
          { ...identityOf(inputs), holder: id },
          {
            runner: "pulumi delete",
            stillDeclared: (await program?.stillDeclares(kind, inputs, () => database)) ?? false,
          },
        ),
      );
    }),
  };
}

/** What a provider prints appears at once, on the stack's row. */
function showProgress(progress: string): void {
  console.log(printable(progress));
}

/** A preview goes on without the database, and the program warns of it. */
function unlessOutOfReach(error: unknown): undefined {
  if (error instanceof PgPartitionError && ["unreachable", "login"].includes(error.code))
    return undefined;
  throw error;
}
