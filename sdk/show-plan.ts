import * as pulumi from "@pulumi/pulumi";
import type { PreviewRequest } from "../provider/resources/preview-resource";
import { UNKNOWN } from "../provider/resources/unknown-values";
import { settle } from "./settle";

type Registered = pulumi.CustomResource & { readonly qualifiedName: pulumi.Output<string> };

/** Logs the plan under the resource. Only the program can do that: a provider is not told the URN. */
export function showPlan(
  resource: Registered,
  type: PreviewRequest["type"],
  inputs: Record<string, unknown>,
): void {
  // A resource that fails to register has had its error reported by Pulumi.
  void Promise.all([settle(resource.id), settle(resource.qualifiedName)]).then(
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
        // Outputs are unknown exactly when a preview is about to create or update.
        changing: !output.known,
        hideSql: settled.some((each) => each.known && each.secret && each.key !== "connection"),
      });
      if (plan !== undefined) await pulumi.log.info(plan, resource);
      for (const warning of warnings) await pulumi.log.warn(warning, resource);
    },
    () => undefined,
  );
}
