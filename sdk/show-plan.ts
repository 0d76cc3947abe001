import * as pulumi from "@pulumi/pulumi";
import type { LoggedPlanRequest } from "../provider/pulumi/preview-resource";
import { schedulesFor } from "./declared-schedules";
import { ProgramAudit } from "./program-audit";
import { readOutput, type Resolved } from "./resolved-inputs";

/** What a plan takes into account beside the resource itself. */
type RelatedResources = Pick<LoggedPlanRequest, "table" | "policyIsChanging">;

/** Logs the plan under the resource. Only the program can do that: a provider is not told the URN. */
export function showPlan(
  resource: pulumi.CustomResource,
  type: LoggedPlanRequest["type"],
  resolving: Promise<Resolved | undefined>,
  related: () => Promise<RelatedResources> = () => Promise.resolve({}),
): void {
  const deployment = pulumi.runtime.getStackResource();
  const audit = deployment && ProgramAudit.of(deployment);
  audit?.expect();
  const show = async (resolved: Resolved | undefined): Promise<void> => {
    // One that failed, or that a deployment has skipped, has nothing to show.
    if (resolved?.properties.managedBy === undefined) return;
    const { properties, id, changing, secrets } = resolved;
    const config = pulumi.runtime.allConfig();
    const { previewResource } = await import("../provider/pulumi/preview-resource.js");
    const { plan, record, warnings } = await previewResource({
      ...(changing ? await related() : {}),
      type,
      properties,
      config: (key) => config[key],
      id,
      schedules: await schedulesFor(deployment, resolved.outputs.connection),
      changing,
      secrets,
      program: deployment,
      hideSql: secrets.some((key) => key !== "connection"),
    });
    if (plan !== undefined) await pulumi.log.info(plan, resource);
    if (record !== undefined && pulumi.runtime.isDryRun()) await pulumi.log.info(record, resource);
    for (const warning of warnings) await pulumi.log.warn(warning, resource);
  };
  // An inline program's deployment would otherwise end as soon as its last resource has registered.
  // The URN is known just before that, and never for a deployment that is cut off, which must not wait.
  readOutput(resource.urn).then(
    () =>
      resolving
        .then((resolved) => Promise.all([show(resolved), audit?.add(type, resolved)]))
        .finally(pulumi.runtime.rpcKeepAlive()),
    () => undefined,
  );
}
