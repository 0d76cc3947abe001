import { later } from "../../keys/calendar";
import { highest } from "../../keys/key-range";
import type { Policy } from "../../spec/policy-spec";
import type { ExpiredRange, Tree } from "../level";

type Held = Pick<ExpiredRange, "expiredAt" | "undoable">;

// These times follow from the policy as it is now, so shortening a delay frees the disk sooner.

/** Until when loosening the policy attaches a detached partition again. */
export function heldUntil({ expiredAt, undoable }: Held, policy: Policy): bigint {
  return highest(
    later(expiredAt, policy.grace),
    undoable ? later(expiredAt, policy.undoWindow) : undefined,
  );
}

/** Nothing is dropped while a change of policy can still be undone. */
export function dropTime(tree: Tree, held: Held, policy: Policy): bigint {
  return highest(heldUntil(held, policy), undoWindowEnd(tree, policy));
}

export function undoWindowEnd({ record }: Tree, policy: Policy): bigint | undefined {
  return record?.tightenedAt === undefined
    ? undefined
    : later(record.tightenedAt, policy.undoWindow);
}
