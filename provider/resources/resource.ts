import { randomUUID } from "node:crypto";
import { PgPartitionError } from "../engine/model/error";
import {
  assertReadable,
  assertSupported,
  Database,
  isDatabaseGone,
} from "../engine/operations/connect";
import { planInWords, type ResourcePlan } from "../engine/operations/reports";
import type { RunOptions } from "../engine/operations/table";
import { assess } from "./assess";
import { Deployment } from "./deployment";
import { identityOf, type Inputs, type Properties } from "./inputs";
import { type Preview, preview, type PreviewRequest } from "./preview";
import type { ResourceKind } from "./resource-kind";

/** What a host gives each call. */
export interface Host {
  /** The database that the inputs' `connection` leads to. */
  readonly connect: () => Database;
  /** Absent for a host that does not serve a whole deployment from one process. */
  readonly deployment?: Deployment;
}

/** A create or an update that failed after its first step. The host has to keep the resource. */
export class UnfinishedResource extends Error {
  constructor(
    readonly id: string,
    readonly outputs: Properties,
    cause: Error,
  ) {
    super(cause.message, { cause });
  }
}

// A host checks one resource at a time, so what each check repeats adds up.
const checkedServers = new WeakSet<Database>();

/** A resource in any host. Its id is its `holder` in the catalog. No change of arguments ever replaces it. */
export class Resource<Spec> {
  constructor(private readonly kind: ResourceKind<Spec>) {}

  /** Throws for inputs that are sure to fail. `former` are those of the last deployment. */
  async check(
    inputs: Inputs,
    { former, changed }: { readonly former?: Inputs; readonly changed: boolean },
    { connect, deployment }: Host,
  ): Promise<void> {
    const { kind } = this;
    const request = {
      resource: { ...identityOf(inputs), formerStack: former?.managedBy.stack },
      former,
    };
    await deployment?.note(kind, inputs, connect, changed);
    // What has happened since to a table whose inputs have passed before is for `diff` to find.
    const found = await assess(
      changed ? kind : { ...kind, review: checkServer },
      inputs,
      connect,
      request,
    );
    if (found.state === "database unknown" || found.state === "not ready")
      kind.forecast(found.spec, request);
  }

  /** What a deployment would do although no argument has changed, in words. */
  async diff(
    id: string,
    inputs: Inputs,
    { connect, deployment }: Host,
  ): Promise<string | undefined> {
    try {
      const table = await deployment?.changedTable(this.kind, inputs, connect);
      const found = await assess(this.kind, inputs, connect, {
        resource: identityOf(inputs, id),
        table: table && { inputs: table },
      });
      if (found.state === "not ready" && found.reason.code === "missing")
        return found.reason.message;
      return found.state === "planned" ? found.plan.drift : undefined;
    } catch (error) {
      if (error instanceof PgPartitionError) return error.message;
      throw error;
    }
  }

  /** What to show under the resource. Failing the deployment is the job of `check`. */
  preview(inputs: Inputs, request: PreviewRequest, { connect }: Host): Promise<Preview> {
    return preview(this.kind, inputs, request, connect);
  }

  async create(
    inputs: Inputs,
    host: Host,
    options: RunOptions,
  ): Promise<{ id: string; outputs: Properties }> {
    const { kind } = this;
    const { connect, deployment } = host;
    if (deployment && (await kind.displaces?.(connect(), await kind.parse(inputs))))
      await deployment.assertSoleDeclaration(kind, inputs, connect);
    const id = randomUUID();
    return { id, outputs: await this.update(id, inputs, host, options) };
  }

  /** Returns the outputs. */
  async update(
    id: string,
    inputs: Inputs,
    { connect }: Host,
    options: RunOptions,
  ): Promise<Properties> {
    const spec = await this.kind.parse(inputs);
    const progress = { begun: false };
    try {
      const database = connect();
      const onStep = (): void => {
        progress.begun = true;
      };
      await this.kind.apply(
        database,
        spec,
        { ...identityOf(inputs), holder: id },
        { ...options, onStep },
      );
      return (await this.outputs(id, inputs, database)) ?? {};
    } catch (error) {
      throw progress.begun
        ? new UnfinishedResource(id, this.kind.identify(inputs), error as Error)
        : error;
    }
  }

  /** Nothing when what the resource stands for is gone, or its whole database. */
  read(
    id: string,
    inputs: Inputs,
    host: Host,
  ): Promise<{ outputs: Properties; drift?: string } | undefined> {
    return unlessDatabaseIsGone(async () => {
      const outputs = await this.outputs(id, inputs, host.connect());
      return outputs && { outputs, drift: await this.diff(id, inputs, host) };
    });
  }

  async delete(
    id: string,
    inputs: Inputs,
    { connect, deployment }: Host,
    options: RunOptions,
  ): Promise<void> {
    await unlessDatabaseIsGone(async () => {
      const stillDeclared = (await deployment?.stillDeclares(this.kind, inputs, connect)) ?? false;
      await this.kind.remove(
        connect(),
        inputs,
        { ...identityOf(inputs), holder: id },
        { ...options, stillDeclared },
      );
    });
  }

  private async outputs(
    id: string,
    inputs: Inputs,
    database: Database,
  ): Promise<Properties | undefined> {
    if (this.kind.read) return this.kind.read(database, inputs, id);
    await assertReadable(database);
    return this.kind.identify(inputs);
  }
}

async function checkServer(database: Database): Promise<ResourcePlan> {
  if (!checkedServers.has(database)) await assertSupported(database);
  checkedServers.add(database);
  return planInWords("");
}

async function unlessDatabaseIsGone<Result>(
  work: () => Promise<Result>,
): Promise<Result | undefined> {
  try {
    return await work();
  } catch (error) {
    if (isDatabaseGone(error)) return undefined;
    throw error;
  }
}
