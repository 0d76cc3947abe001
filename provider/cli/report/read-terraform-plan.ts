import { z } from "zod";
import { PgPartitionError } from "../../engine/model/error";
import { objectsIn } from "./json-objects";

const change = z.object({
  action: z.string(),
  resource: z.object({ addr: z.string(), resource_type: z.string() }),
});

const diagnostic = z.object({
  severity: z.string(),
  summary: z.string(),
  detail: z.string().default(""),
  address: z.string().optional(),
});

const refresh = z.object({ resource: z.object({ addr: z.string() }), id_value: z.string() });

const message = z.object({
  "@module": z.string().regex(/\.ui$/),
  type: z.string(),
  change: z.unknown().optional(),
  diagnostic: z.unknown().optional(),
  hook: z.unknown().optional(),
});

export interface TerraformPlan {
  readonly changes: readonly z.output<typeof change>[];
  readonly diagnostics: readonly z.output<typeof diagnostic>[];
  /** The id that each address has in the state, if the plan refreshed it. */
  readonly ids: ReadonlyMap<string, string>;
}

/** Reads the lines of `plan -json`. Nothing if the text has none. */
export function readTerraformPlan(text: string, source: string): TerraformPlan | undefined {
  const messages = [...objectsIn(text)].flatMap((json) => message.safeParse(json).data ?? []);
  if (messages.length === 0) return undefined;
  const ofType = (type: string): typeof messages => messages.filter((each) => each.type === type);
  const changes = z
    .array(change)
    .safeParse(ofType("planned_change").map((each) => each.change)).data;
  const diagnostics = z
    .array(diagnostic)
    .safeParse(ofType("diagnostic").map((each) => each.diagnostic)).data;
  const ids = new Map(
    ofType("refresh_start")
      .flatMap(({ hook }) => refresh.safeParse(hook).data ?? [])
      .map(({ resource, id_value }) => [resource.addr, id_value]),
  );
  const hasEnded =
    ofType("change_summary").length === 1 ||
    diagnostics?.some(({ severity }) => severity === "error");
  if (changes && diagnostics && hasEnded && ofType("version").length === 1)
    return { changes, diagnostics, ids };
  throw new PgPartitionError(
    "invalid",
    `${source} is not one whole plan. Make it with: tofu plan -json > plan.json`,
  );
}
