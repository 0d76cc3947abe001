import { randomUUID } from "node:crypto";
import { PgPartitionError, unlessInvalid, WrongStack } from "../engine/model/error";
import type { InForce } from "../engine/model/snapshot/in-force";
import type { ResourceIdentity } from "../engine/model/spec/resource-identity";
import type { QualifiedName } from "../engine/model/sql/quote";
import { assertReadable, Database, isDatabaseGone } from "../engine/operations/connect";
import { planInWords, type ResourcePlan } from "../engine/operations/reports";
import {
  concludeDeployment,
  findWrongStack,
  followRename,
  listInForce,
} from "../engine/operations/stack";
import type { RunOptions } from "../engine/operations/table";
import { assess, checkKnownFields } from "./assess";
import type { Deployment } from "./deployment";
import { identityOf, type Inputs, type Properties } from "./inputs";
import type { Overview } from "./overview";
import { type Preview, preview, type PreviewRequest } from "./preview";
import { IN_FORCE_AS, type ResourceKind } from "./resource-kind";
import { hasUnknown } from "./unknown-values";

/** What a host gives each call. */
export interface Host {
  /** The database that the inputs' `connection` leads to. */
  readonly connect: () => Database;
  /** Absent for a host that does not serve a whole deployment from one process. */
  readonly deployment?: Deployment;
  readonly overview?: Overview;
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

/** A resource in any host. Its id is its `holder` in the catalog. No change of arguments ever replaces it. */
export class Resource<Spec> {
  constructor(private readonly kind: ResourceKind<Spec>) {}

  /** Throws for inputs that are sure to fail. `former` are those of the last deployment. */
  async check(
    inputs: Inputs,
    { former, changed }: { readonly former?: Inputs; readonly changed: boolean },
    { connect, deployment, overview }: Host,
  ): Promise<void> {
    const { kind } = this;
    // Its diff comes next, and is read meanwhile.
    const database = changed || hasUnknown(inputs.connection) ? undefined : unlessInvalid(connect);
    if (database) void overview?.inOrder(database, inputs.managedBy.stack);
    const lastStack = former?.managedBy.stack;
    if (deployment && lastStack !== undefined && lastStack !== inputs.managedBy.stack)
      deployment.formerStack = lastStack;
    const resource = { ...identityOf(inputs), formerStack: deployment?.formerStack ?? lastStack };
    const request = { resource, former };
    await deployment?.note(kind, inputs, connect, changed);
    // What else has happened since to a table whose inputs have passed before is for `diff` to find.
    const review = (connected: Database): Promise<ResourcePlan> =>
      checkOwner(connected, kind.tableOf?.(inputs), resource, deployment);
    const found = await assess(
      changed ? kind : { ...kind, review, recall: undefined },
      inputs,
      connect,
      request,
    ).catch((error: unknown) => {
      if (error instanceof WrongStack) deployment?.refuse(error);
      throw error;
    });
    if (found.state === "database unknown" || found.state === "not ready")
      kind.forecast(found.spec, request);
  }

  /** What a deployment would do although no argument has changed, in words. */
  async diff(
    id: string,
    inputs: Inputs,
    { connect, deployment, overview }: Host,
  ): Promise<string | undefined> {
    try {
      const table = await deployment?.changedTable(this.kind, inputs, connect);
      const found = await assess(this.kind, inputs, connect, {
        resource: identityOf(inputs, id),
        table: table && { inputs: table },
        overview,
      });
      if (found.state === "not ready" && found.reason.code === "missing")
        return found.reason.message;
      return found.state === "planned" ? found.plan.drift : undefined;
    } catch (error) {
      if (error instanceof PgPartitionError) return error.message;
      throw error;
    }
  }

  /** What the catalog holds of a resource with these inputs. */
  inForce(inputs: Inputs): InForce {
    const { stack, name = "" } = inputs.managedBy;
    const { qualifiedName = name } = this.kind.identify(inputs) as { qualifiedName?: string };
    return { kind: IN_FORCE_AS[this.kind.type], stack, name: qualifiedName };
  }

  /** What to show under the resource. Failing the deployment is the job of `check`. */
  preview(inputs: Inputs, request: PreviewRequest, { connect, overview }: Host): Promise<Preview> {
    return preview(this.kind, inputs, { ...request, overview }, connect);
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
    { connect, deployment, overview }: Host,
    options: RunOptions,
  ): Promise<Properties> {
    overview?.end();
    const spec = await this.kind.parse(inputs);
    const progress = { begun: false };
    try {
      const database = connect();
      const onStep = (): void => {
        progress.begun = true;
      };
      const resource = { ...identityOf(inputs), holder: id };
      await deployment?.admit(database, resource.stack);
      await followRename(database, resource);
      await this.kind.apply(database, spec, resource, { ...options, onStep });
      progress.begun = true;
      await concludeDeployment(database, resource);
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

  /** The same without the drift, for a host that looks for that when it plans. */
  async refresh(
    id: string,
    inputs: Inputs,
    { connect, overview }: Host,
  ): Promise<Properties | undefined> {
    const known =
      this.kind.recall && (await overview?.inOrder(connect(), inputs.managedBy.stack, id));
    return known?.outputs ?? unlessDatabaseIsGone(() => this.outputs(id, inputs, connect()));
  }

  /** Throws for arguments that are wrong whatever the database. */
  async validate(inputs: Inputs): Promise<void> {
    if (hasUnknown(inputs.args)) checkKnownFields(this.kind, inputs);
    else this.kind.forecast(await this.kind.parse(inputs), { resource: identityOf(inputs) });
  }

  async delete(
    id: string,
    inputs: Inputs,
    { connect, deployment, overview }: Host,
    options: RunOptions,
  ): Promise<void> {
    overview?.end();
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

/** Throws for a server that is not supported, and for a table that is another stack's. */
async function checkOwner(
  database: Database,
  table: QualifiedName | undefined,
  resource: ResourceIdentity,
  deployment: Deployment | undefined,
): Promise<ResourcePlan> {
  const objection = (inForce: readonly InForce[]): WrongStack | undefined =>
    table && findWrongStack(inForce, table, resource);
  // A host checks one resource at a time, so what each check repeats adds up.
  const isClear = deployment && !objection(await deployment.inForce(database));
  const refusal = isClear ? undefined : objection(await listInForce(database));
  if (refusal) throw refusal;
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
