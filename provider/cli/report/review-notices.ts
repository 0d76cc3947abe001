import type { InForce } from "../../engine/model/snapshot/in-force";
import { readNotice } from "../../engine/operations/reports";
import { commandToEnd, describeInForce } from "../../engine/operations/stack";
import type { ManagedBy } from "../../resources/inputs";
import { IN_FORCE_AS, type ResourceType } from "../../resources/resource-kind";
import type { Preview } from "./read-preview";
import { DELETES, type Inputs, type Step, tableOf, typeOf, withoutColours } from "./steps";

export function reviewNotices(
  diagnostics: NonNullable<Preview["diagnostics"]>,
  steps: readonly Step[],
): { leftInForce: string[]; warnings: string[] } {
  const leaving = steps.filter(({ op, urn }) => DELETES.includes(op) && typeOf(urn) !== undefined);
  const notices = diagnostics
    .flatMap(({ message }) => withoutColours(message ?? "").split("\n"))
    .flatMap((line) => readNotice(line.trim()) ?? [])
    .filter(
      ({ holder }) =>
        holder === undefined || !leaving.some(({ oldState }) => oldState?.id === holder),
    );
  const textsOf = (isLeft: boolean): string[] => [
    ...new Set(
      notices
        .filter(({ isLeftInForce = false }) => isLeftInForce === isLeft)
        .map(({ text }) => text),
    ),
  ];
  // The program that remains may have nothing in that database, and so nothing that would look there.
  const nameOf = (urn: string, state: Step["oldState"]): InForce | undefined =>
    inForceOf(typeOf(urn) ?? "", state?.inputs ?? {});
  const declared = steps
    .flatMap(({ urn, newState }) => (newState && nameOf(urn, newState)) ?? [])
    .map(describeInForce);
  const retained = leaving
    .flatMap(({ urn, oldState }) => (oldState?.retainOnDelete ? (nameOf(urn, oldState) ?? []) : []))
    .filter((each) => !declared.includes(describeInForce(each)))
    .map(
      (each) =>
        `retainOnDelete leaves ${describeInForce(each)} in force. To end it, run: ${commandToEnd(each)}`,
    );
  return { leftInForce: [...retained, ...textsOf(true)], warnings: textsOf(false) };
}

function inForceOf(type: string, inputs: Inputs): InForce | undefined {
  if (!Object.hasOwn(IN_FORCE_AS, type)) return undefined;
  const { stack, name } = (inputs.managedBy ?? {}) as Partial<ManagedBy>;
  return {
    kind: IN_FORCE_AS[type as ResourceType],
    stack,
    name: tableOf(type, type === "Rollup" ? { table: inputs.into } : inputs) ?? name ?? "(secret)",
  };
}
