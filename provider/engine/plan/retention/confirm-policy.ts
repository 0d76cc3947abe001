import type { Snapshot } from "../../model/snapshot/snapshot";
import { recordStep, type Step } from "../../model/step/step";
import { awaitsDeployment, isMadeAnew } from "../rules/drop-time";
import { releasePolicy, setPolicyPending } from "../steps/bookkeeping";

// A host learns of a policy only when its deployment ends. If that is killed, the program may lose
// the policy with no delete, so until then the policy may detach and not drop.

/** The snapshot that a deployment plans from: it will have confirmed the policy before any drop. */
export function asConfirmed(snapshot: Snapshot): Snapshot {
  const { record } = snapshot;
  return record
    ? { ...snapshot, record: { ...record, policyIsPending: false, relation: undefined } }
    : snapshot;
}

/** Puts the drops last, behind the step that confirms the policy. `save` records a tighter one. */
export function confirmBeforeDrops(
  snapshot: Snapshot,
  save: readonly Step[],
  steps: readonly Step[],
): Step[] {
  const { table } = snapshot;
  const waits = (step: Step, at: number): boolean =>
    step.kind === "drop-partition" ||
    (step.subject !== undefined && (firstDrops.get(step.subject) ?? Infinity) < at);
  const firstDrops = new Map(
    [...steps.entries()]
      .filter(([, { kind }]) => kind === "drop-partition")
      .map(([at, { subject }]) => [subject, at] as const)
      .reverse(),
  );
  const first = steps.filter((step, at) => !waits(step, at));
  const suspends = save.length > 0 && first.length > 0;
  if (!suspends && !awaitsDeployment(snapshot)) return [...save, ...steps];

  const pending = save.map((step, at) =>
    at === 0 && step.run === "transaction"
      ? { ...step, bookkeeping: [...(step.bookkeeping ?? []), setPolicyPending(table, true)] }
      : step,
  );
  const confirm = recordStep("confirm the retention policy, so that it may drop", [
    setPolicyPending(table, false),
  ]);
  return [
    ...pending,
    ...first,
    { ...confirm, headline: save.length > 0 ? "" : undefined },
    ...steps.filter(waits),
  ];
}

/** A table that is made, or has been made anew, starts with no policy but the one that its program declares. */
export function planInheritedPolicy(source: Snapshot, isDeclared: boolean): Step[] {
  const { table, record, relation } = source;
  return record?.policy && !isDeclared && (!relation || isMadeAnew(source))
    ? [
        recordStep("remove the retention policy of an earlier table of this name", [
          releasePolicy(table),
        ]),
      ]
    : [];
}
