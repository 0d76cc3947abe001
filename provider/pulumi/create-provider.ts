import type { dynamic } from "@pulumi/pulumi";
import { PgPartitionError } from "../engine/model/error";
import { assertReachable } from "../engine/operations/connect";
import { printable } from "../engine/operations/text";
import { Deployment } from "../resources/deployment";
import type { Inputs, Properties } from "../resources/inputs";
import { type Host, Resource } from "../resources/resource";
import type { StackConfig } from "./current-config";
import { keepingUnfinished, withoutStackTrace } from "./provider-errors";
import { databaseFor, withStoredConnection } from "./stack-database";
import { inputsIn, isSameDeclaration, splitInputs, toState } from "./state";

// Pulumi starts a process for each deployment, and configures it first.
let deployment: Deployment | undefined;

/** Translates Pulumi's calls into those of a resource, and its answers into Pulumi's state. */
export function createProvider<Spec>(
  resource: Resource<Spec>,
): dynamic.ResourceProvider<Properties, Properties> {
  let config: StackConfig = () => undefined;

  const hostFor = (inputs: Inputs): Host => ({
    connect: () => databaseFor(inputs.connection, config),
    deployment,
  });

  /** For refresh and destroy, which get the inputs of the last deployment. */
  function onStored<Result>(
    properties: Properties,
    work: (inputs: Inputs, host: Host) => Promise<Result>,
  ): Promise<Result> {
    const inputs = splitInputs(properties);
    return withStoredConnection(inputs, config, (database) =>
      work(inputs, { connect: () => database, deployment }),
    );
  }

  return {
    // Other calls do not wait for this one, so it must take effect before it yields.
    configure(request) {
      config = (key) => request.config.get(key);
      deployment ??= new Deployment();
      return Promise.resolve();
    },

    async check(olds, news) {
      try {
        const inputs = splitInputs(news);
        const former = olds.managedBy ? splitInputs(olds) : undefined;
        await resource.check(
          inputs,
          { former, changed: !isSameDeclaration(olds, news) },
          hostFor(inputs),
        );
        return { inputs: news };
      } catch (error) {
        if (!(error instanceof PgPartitionError)) throw error;
        // Pulumi prints the value of a property that a failure names, and it may be a secret.
        return { failures: error.message.split("\n").map((reason) => ({ property: "", reason })) };
      }
    },

    diff: withoutStackTrace(async (id: string, olds: Properties, news: Properties) => {
      // With `changes` left out, Pulumi shows its own diff of the inputs.
      if (!isSameDeclaration(inputsIn(olds), news)) return {};
      // A refresh also calls this, with the connection from state.
      const drift = await onStored(news, async (inputs, host) => {
        await assertReachable(host.connect());
        return resource.diff(id, inputs, host);
      }).catch(unlessOutOfReach);
      return { changes: drift !== undefined };
    }),

    async create(news) {
      const inputs = splitInputs(news);
      const { id, outputs } = await resource
        .create(inputs, hostFor(inputs), { runner: "pulumi create", onProgress: showProgress })
        .catch(keepingUnfinished(news));
      return { id, outs: toState(news, outputs) };
    },

    async update(id, _olds, news) {
      const inputs = splitInputs(news);
      const outputs = await resource
        .update(id, inputs, hostFor(inputs), { runner: "pulumi update", onProgress: showProgress })
        .catch(keepingUnfinished(news));
      return { outs: toState(news, outputs) };
    },

    read: withoutStackTrace(async (id: string, state: Properties = {}) => {
      const found = await onStored(inputsIn(state), (inputs, host) =>
        resource.read(id, inputs, host),
      );
      if (!found) return { id: "" };
      return { id, props: toState(inputsIn(state), { ...found.outputs, foundDrift: found.drift }) };
    }),

    delete: withoutStackTrace(async (id: string, state: Properties) =>
      onStored(inputsIn(state), (inputs, host) =>
        resource.delete(id, inputs, host, { runner: "pulumi delete" }),
      ),
    ),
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
