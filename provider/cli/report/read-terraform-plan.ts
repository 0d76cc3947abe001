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

const message = z.object({
  "@module": z.string().regex(/\.ui$/),
  type: z.string(),
  change: z.unknown().optional(),
  diagnostic: z.unknown().optional(),
});

export interface TerraformPlan {
  readonly changes: readonly z.output<typeof change>[];
  readonly diagnostics: readonly z.output<typeof diagnostic>[];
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
  const hasEnded =
    ofType("change_summary").length === 1 ||
    diagnostics?.some(({ severity }) => severity === "error");
  if (changes && diagnostics && hasEnded && ofType("version").length === 1)
    return { changes, diagnostics };
  throw new PgPartitionError(
    "invalid",
    `${source} is not one whole plan. Make it with: tofu plan -json > plan.json`,
  );
}
