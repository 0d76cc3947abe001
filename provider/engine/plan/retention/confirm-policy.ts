import type { Snapshot } from "../../model/snapshot/snapshot";
import { BLANK_RECORD } from "../../model/snapshot/table-record";
import type { AwaitedRollup } from "../../model/spec/policy-spec";
import { qualified, sameName } from "../../model/sql/quote";
import { recordStep, type Step } from "../../model/step/step";
import { isStoredAs } from "../../model/stored-json";
import { awaitsDeployment, isInherited, undeployedRollups } from "../rules/drop-time";
import { releasePolicy, setAwaitedRollups, setPolicyPending } from "../steps/bookkeeping";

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
    step.run === "transaction" ? { ...step, bookkeeping: [...step.bookkeeping, statement] } : step;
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

/**
 * A policy that changes drops nothing until the rollups of its program are there, whichever the host
 * deploys first. One that does not change only stops waiting for those that the program has lost.
 */
export function planAwaiting(
  snapshot: Snapshot,
  declared: readonly AwaitedRollup[],
  isChanging: boolean,
): { steps: Step[]; snapshot: Snapshot } {
  const { table, record = BLANK_RECORD } = snapshot;
  const before = undeployedRollups(snapshot);
  const awaited = undeployedRollups(snapshot, declared).filter(
    ({ into }) => isChanging || before.some((each) => sameName(each.into, into)),
  );
  if (isStoredAs(before, awaited)) return { steps: [], snapshot };
  const summary =
    awaited.length > 0
      ? `drop nothing until ${awaited.map(({ into }) => qualified(into)).join(" and ")} is rolled up`
      : "stop waiting for a rollup";
  return {
    steps: [recordStep(summary, [setAwaitedRollups(table, awaited)])],
    snapshot: { ...snapshot, record: { ...record, awaitedRollups: awaited } },
  };
}
