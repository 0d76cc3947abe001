import { createHash } from "node:crypto";
import { z } from "zod";
import { totalSize } from "../model/describe/format";
import { groupBy } from "../model/group-by";
import type { Size } from "../model/snapshot/size";
import type { Hazard } from "../model/step/hazard";
import type { Plan } from "../model/step/plan";
import { sizeOfHazard } from "./render-plan";

// What a machine needs to know of a plan. A preview carries it as one line of JSON under its resource.

const MARK = "pgpartition-plan ";

const recordSchema = z.object({
  format: z.literal(1),
  /** A digest of the inputs that were planned, but for those in `hidden`, which are secret or unknown. */
  inputs: z.string(),
  hidden: z.array(z.string()).optional(),
  /** Whether the plan was made from the database, and all that decides what goes could be read. */
  inspected: z.boolean(),
  /** Those that would go with no export, now or after a delay. `rows` is absent where they were not counted. */
  losses: z
    .array(z.object({ of: z.enum(["rows", "column"]), rows: z.number().optional() }))
    .optional(),
  /** The table, as `schema.name`, if it has rows that a policy would drop but for a rollup. */
  awaitsRollup: z.string().optional(),
  /** The id of the resource that holds the table now. */
  holder: z.string().optional(),
  /** For a host that does not say which resource a message is about. */
  subject: z
    .object({
      type: z.string(),
      name: z.string().optional(),
      table: z.string().optional(),
      formerTable: z.string().optional(),
      isDeleted: z.boolean(),
      isRenamed: z.boolean().optional(),
      /** By its arguments alone. */
      cannotLose: z.boolean().optional(),
    })
    .optional(),
});

export type PlanRecord = z.output<typeof recordSchema>;
export type PlanFacts = Pick<PlanRecord, "inspected" | "losses" | "holder" | "awaitsRollup">;

function isLoss(hazard: Hazard): boolean {
  if (hazard.exportedTo !== undefined || hazard.kind === "restores-rows") return false;
  return hazard.kind !== "hides-rows" || hazard.dropAt !== undefined;
}

export function lossesOf({ steps }: Plan, sizes: ReadonlyMap<string, Size>): PlanRecord["losses"] {
  const hazards = steps.flatMap(({ hazard }) => hazard ?? []).filter(isLoss);
  const losses = [
    ...groupBy(hazards, ({ kind }): "column" | "rows" =>
      kind === "deletes-column" ? "column" : "rows",
    ),
  ]
    .map(([of, group]) => ({
      of,
      rows: totalSize(group.map((each) => sizeOfHazard(each, sizes))).rows,
    }))
    .filter(({ rows }) => rows !== 0);
  return losses.length > 0 ? losses : undefined;
}

/** Equal for equal inputs, however a host orders their keys or spells an absent one. */
export function digestOf(
  inputs: Readonly<Record<string, unknown>>,
  hidden: readonly string[] = [],
): string {
  const canonical = (value: unknown): unknown => {
    if (Array.isArray(value)) return value.map(canonical);
    if (typeof value !== "object" || value === null) return value;
    const entries = Object.entries(value).filter(([, each]) => each !== undefined && each !== null);
    return { entries: entries.sort(([a], [b]) => (a < b ? -1 : 1)).map(canonical) };
  };
  const shown = Object.entries(inputs).filter(
    ([key]) => !key.startsWith("__") && !hidden.includes(key),
  );
  return createHash("sha256")
    .update(JSON.stringify(canonical(Object.fromEntries(shown))))
    .digest("hex")
    .slice(0, 16);
}

export function formatRecord(record: PlanRecord): string {
  return MARK + JSON.stringify(record);
}

/** Nothing for any other message, or a record of another format. */
export function readRecord(message: string): PlanRecord | undefined {
  try {
    return message.startsWith(MARK)
      ? recordSchema.safeParse(JSON.parse(message.slice(MARK.length))).data
      : undefined;
  } catch {
    return undefined;
  }
}
