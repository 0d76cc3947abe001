import type { dynamic } from "@pulumi/pulumi";
import { PgPartitionError, unlessInvalid } from "../engine/model/error";
import { assertReachable } from "../engine/operations/connect";
import { formatNotice } from "../engine/operations/reports";
import { printable } from "../engine/operations/text";
import { Deployment } from "../resources/deployment";
import type { Inputs, Properties } from "../resources/inputs";
import { addressOf, hasMoved, type Location, locationOf, movedNotice } from "../resources/location";
import { Overview } from "../resources/overview";
import type { Host, Resource } from "../resources/resource";
import { hasUnknown } from "../resources/unknown-values";
import type { StackConfig } from "./current-config";
import { keepingUnfinished, withoutStackTrace } from "./provider-errors";
import { connectOnce, withStoredConnection, withTrueSslMode } from "./stack-database";
import { inputsIn, isSameDeclaration, splitInputs, toState } from "./state";

// Pulumi starts a process for each deployment, and configures it first.
let deployment: Deployment | undefined;
let overview: Overview | undefined;

/** Translates Pulumi's calls into those of a resource, and its answers into Pulumi's state. */
export function createProvider<Spec>(
  resource: Resource<Spec>,
): dynamic.ResourceProvider<Properties, Properties> {
  let config: StackConfig = () => undefined;

  const hostFor = (inputs: Inputs): Host => ({
    connect: connectOnce(inputs.connection, config),
    deployment,
    overview,
  });

  /** Only a provider is given the last deployment, and all that it can do is print. */
  async function warnIfMoved(olds: Properties, news: Properties): Promise<boolean> {
    const [former, next] = [splitInputs(inputsIn(olds)), splitInputs(news)];
    const isDeclared = (former.connection ?? next.connection) !== undefined;
    const [before, now] = [former, next].map((inputs) =>
      hasUnknown(inputs.connection) ? undefined : unlessInvalid(hostFor(inputs).connect),
    );
    // State from the first release has no location.
    const location = (olds.deployedTo as Location | undefined) ?? (before && addressOf(before));
    if (!location || !now || !(await hasMoved(location, now, isDeclared))) return false;
    const notice = movedNotice(location, resource.inForce(former));
    console.log(`warning: ${printable(notice.text)}\n${formatNotice(notice)}`);
    return true;
  }

  const located = async (inputs: Inputs, outputs: Properties): Promise<Properties> => ({
    ...outputs,
    deployedTo: await locationOf(hostFor(inputs).connect()).catch(() => undefined),
  });

  /** For refresh and destroy, which get the inputs of the last deployment. */
  function onStored<Result>(
    properties: Properties,
    work: (inputs: Inputs, host: Host) => Promise<Result>,
  ): Promise<Result> {
    const inputs = splitInputs(properties);
    return withStoredConnection(inputs, config, (database) =>
      work(inputs, { connect: () => database, deployment, overview }),
    );
  }

  return {
    // Other calls do not wait for this one, so it must take effect before it yields.
    configure(request) {
      config = (key) => request.config.get(key);
      deployment ??= new Deployment();
      overview ??= new Overview();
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
        return { inputs: withTrueSslMode(news, config) };
      } catch (error) {
        if (!(error instanceof PgPartitionError)) throw error;
        // Pulumi prints the value of a property that a failure names, and it may be a secret.
        return { failures: error.message.split("\n").map((reason) => ({ property: "", reason })) };
      }
    },

    diff: withoutStackTrace(async (id: string, olds: Properties, news: Properties) => {
      const moved = await warnIfMoved(olds, news);
      // With `changes` left out, Pulumi shows its own diff of the inputs.
      if (!isSameDeclaration(inputsIn(olds), news)) return {};
      if (moved) return { changes: true };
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
      return { id, outs: toState(news, await located(inputs, outputs)) };
    },

    async update(id, _olds, news) {
      const inputs = splitInputs(news);
      const outputs = await resource
        .update(id, inputs, hostFor(inputs), { runner: "pulumi update", onProgress: showProgress })
        .catch(keepingUnfinished(news));
      return { outs: toState(news, await located(inputs, outputs)) };
    },

    read: withoutStackTrace(async (id: string, state: Properties = {}) => {
      const found = await onStored(inputsIn(state), (inputs, host) =>
        resource.read(id, inputs, host),
      );
      if (!found) {
        await warnIfMoved(state, inputsIn(state));
        return { id: "" };
      }
      const outputs = { ...found.outputs, foundDrift: found.drift, deployedTo: state.deployedTo };
      return { id, props: toState(inputsIn(state), outputs) };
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
