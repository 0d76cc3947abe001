import * as pulumi from "@pulumi/pulumi";
import type { PreviewRequest } from "../provider/resources/preview-resource";
import { UNKNOWN } from "../provider/resources/unknown-values";
import { schedulesFor } from "./declared-schedules";
import { settle } from "./settle";

/** Declares an output that every resource has. It is unknown exactly when a preview is about to create or update. */
export const CHANGE_MARKER = { stateVersion: undefined };

/** Logs the plan under the resource. Only the program can do that: a provider is not told the URN. */
export function showPlan(
  resource: pulumi.CustomResource,
  type: PreviewRequest["type"],
  inputs: Record<string, unknown>,
): void {
  const { stateVersion } = resource as unknown as { stateVersion: pulumi.Output<number> };
  const deployment = pulumi.runtime.getStackResource();
  // A resource that fails to register has had its error reported by Pulumi.
  void Promise.all([settle(resource.id), settle(stateVersion)]).then(
    async ([id, output]) => {
      const settled = await Promise.all(
        Object.entries(inputs).map(async ([key, input]) => ({ key, ...(await settle(input)) })),
      );
      const config = pulumi.runtime.allConfig();
      const { previewResource } = await import("../provider/resources/preview-resource.js");
      const { plan, warnings } = await previewResource({
        type,
        properties: Object.fromEntries(
          settled.map((each) => [each.key, each.known ? each.value : UNKNOWN]),
        ),
        config: (key) => config[key],
        id: id.known ? id.value : undefined,
        schedules: await schedulesFor(deployment, inputs.connection),
        changing: !output.known,
        hideSql: settled.some((each) => each.known && each.secret && each.key !== "connection"),
      });
      if (plan !== undefined) await pulumi.log.info(plan, resource);
      for (const warning of warnings) await pulumi.log.warn(warning, resource);
    },
    () => undefined,
  );
}
