import type { Snapshot } from "../../model/snapshot/snapshot";
import { recordStep, type Step } from "../../model/step/step";
import { awaitsDeployment, isInherited } from "../rules/drop-time";
import { releasePolicy, setPolicyPending } from "../steps/bookkeeping";

// A host learns of a policy only when its deployment ends. If that is killed, the program may lose
// the policy with no delete, so until then maintenance may detach and not drop.

/** The snapshot that a deployment plans from: it may drop before it has confirmed its policy. */
export function asConfirmed(snapshot: Snapshot): Snapshot {
  const { record } = snapshot;
  return record
    ? {
        ...snapshot,
        record: {
          ...record,
          policyIsPending: false,
          policyIsInherited: false,
          relation: undefined,
        },
      }
    : snapshot;
}

/** Ends a deployment's steps by confirming its policy. `save` is the one that records a tighter policy. */
export function withConfirmation(
  snapshot: Snapshot,
  steps: readonly Step[],
  save: Step | undefined,
): Step[] {
  const { table } = snapshot;
  if (!awaitsDeployment(snapshot) && (!save || save === steps.at(-1))) return [...steps];
  const noted = (step: Step, statement: string): Step =>
    step.run === "transaction"
      ? { ...step, bookkeeping: [...step.bookkeeping, statement] }
      : step;
  const confirm = recordStep("confirm the retention policy, so that maintenance may drop", [
    setPolicyPending(table, false),
  ]);
  return [
    ...steps.map((step) => {
      if (step === save) return noted(step, setPolicyPending(table, true));
      return step.kind === "drop-partition"
        ? noted(step, "SET LOCAL pgpartition.is_deploying = on")
        : step;
    }),
    { ...confirm, headline: save ? "" : undefined },
  ];
}

/** A table that is made, or has been made anew, starts with no policy but the one that its program declares. */
export function planInheritedPolicy(source: Snapshot, isDeclared: boolean): Step[] {
  const { table, record, relation } = source;
  return record?.policy && !isDeclared && (!relation || isInherited(source))
    ? [
        recordStep("remove the retention policy of an earlier table of this name", [
          releasePolicy(table),
        ]),
      ]
    : [];
}
