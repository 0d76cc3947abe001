import type { Policy } from "../../model/spec/policy-spec";
import type { Hazard } from "../../model/step/hazard";
import { recordStep, type Step } from "../../model/step/step";
import { heldUntil } from "../rules/drop-time";

/** A step that does nothing but show rows which a change is about to expire. */
export function forecastStep(
  summary: string,
  rows: Pick<Hazard, "table" | "rows" | "byKey">,
  policy: Policy,
  now: bigint,
): Step {
  const held = { expiredAt: now, undoable: true };
  const dropAt = policy.action === "drop" ? heldUntil(held, policy) : undefined;
  const about = { ...rows, exportedTo: policy.archive?.url };
  const hazard: Hazard =
    dropAt === now ? { ...about, kind: "deletes-rows" } : { ...about, kind: "hides-rows", dropAt };
  return { ...recordStep(summary, []), hazard };
}
