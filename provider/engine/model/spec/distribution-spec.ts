import type { z } from "zod";
import { name, strictObject, text } from "./fields";

export const distributionSchema = strictObject({
  column: name,
  colocateWith: text.min(1, "is empty. Name a table, or leave it out.").optional(),
});

export type DistributionSpec = z.output<typeof distributionSchema>;
