import { z } from "zod";
import { PgPartitionError } from "../../engine/model/error";
import { objectsIn } from "./json-objects";

const state = z.object({
  id: z.string().nullish(),
  delete: z.boolean().nullish(),
  inputs: z.record(z.string(), z.unknown()).nullish(),
  retainOnDelete: z.boolean().nullish(),
});

const previewSchema = z
  .object({
    steps: z
      .array(
        z.object({
          op: z.string(),
          urn: z.string(),
          oldState: state.nullish(),
          newState: state.nullish(),
        }),
      )
      .nullish(),
    diagnostics: z
      .array(
        z.object({
          urn: z.string().nullish(),
          message: z.string().nullish(),
          severity: z.string().nullish(),
        }),
      )
      .nullish(),
    changeSummary: z.record(z.string(), z.number()).nullish(),
  })
  .refine(({ steps, diagnostics, changeSummary }) => steps ?? diagnostics ?? changeSummary);

export type Preview = z.output<typeof previewSchema>;

/** Reads `pulumi preview --json` however a shell has saved it, and whatever was logged around it. */
export function readPreview(text: string, source: string): Preview {
  const previews = [...objectsIn(text)].flatMap((json) => previewSchema.safeParse(json).data ?? []);
  const [preview, ...others] = previews;
  if (preview && others.length === 0) return preview;
  const problem = preview
    ? "holds several previews"
    : text.trim() === ""
      ? "is empty"
      : "is not a whole preview in JSON";
  throw new PgPartitionError(
    "invalid",
    `${source} ${problem}. Make it with: pulumi preview --json > preview.json, or: tofu plan -json > plan.json`,
  );
}
