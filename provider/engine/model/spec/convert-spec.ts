import { z } from "zod";
import { strictObject, wholeNumber } from "./fields";

export const DEFAULT_PARALLEL = 2;

const parallel = wholeNumber(1).refine((count) => count <= 32, "must be 32 or less.");

export const rewriteSchema = strictObject({
  parallel: parallel.optional(),
  rowsPerSecond: wholeNumber(1).optional(),
});

export type RewriteSpec = z.output<typeof rewriteSchema>;

export const convertSchema = strictObject({
  method: z.enum(["attach", "copy"]),
  cutover: z.enum(["auto", "hold"]).default("auto"),
  keepOriginal: z.boolean().default(false),
  widenUniqueKeys: z.boolean().default(false),
  parallel: parallel.default(DEFAULT_PARALLEL),
  rowsPerSecond: wholeNumber(1).optional(),
}).refine(({ method, keepOriginal }) => method === "copy" || !keepOriginal, {
  path: ["keepOriginal"],
  error: `needs method: "copy". With "attach" the original is a partition, and stays in any case.`,
});

export type ConvertSpec = z.output<typeof convertSchema>;
