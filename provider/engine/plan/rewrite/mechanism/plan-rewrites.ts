import { isUnderWay, type Rewrite, type RewritePurpose } from "../../../model/snapshot/rewrite";
import type { Snapshot } from "../../../model/snapshot/snapshot";
import { qualified } from "../../../model/sql/quote";
import type { Work } from "../../../model/step/plan";
import type { Step } from "../../../model/step/step";
import { isStoredAs } from "../../../model/stored-json";
import { type Declarations, declaredFor, subjectOf } from "../../layout/replacement";
import { allLevels, type Level } from "../../tree/level";
import { descendants } from "../../tree/partitions";
import { endRewrite } from "./rewrite-steps";
import { describeSources, planReplacement } from "./swap-partitions";

/**
 * Completes a plan with its rewrites of these `purposes`: those that it begins, and those that are
 * under way. They come last, since they take long and nothing else needs them.
 */
export function withRewrites(
  top: Level,
  work: Work,
  declarations: Declarations,
  purposes: readonly RewritePurpose[],
): Work {
  const recorded = (top.record?.rewrites ?? []).filter(({ purpose }) => purposes.includes(purpose));
  const begins = work.steps.filter((step) => step.begins);
  if (recorded.length + begins.length === 0) return work;
  const levels = allLevels(top);
  const levelOf = ({ parent }: Rewrite): Level | undefined =>
    levels.find(({ branch }) => branch.oid === parent);
  const goesOn = (rewrite: Rewrite): boolean =>
    isUnderWay(rewrite) &&
    levelOf(rewrite) !== undefined &&
    isStoredAs(rewrite.declared ?? null, declaredFor(rewrite.purpose, declarations) ?? null);
  const rest = (rewrite: Rewrite, onSchedule: boolean | undefined, pauseMs?: number): Step[] =>
    planReplacement(levelOf(rewrite) ?? top, rewrite, declarations.spec, pauseMs).map((each) => ({
      ...each,
      onSchedule,
    }));

  const taken = new Set(top.record?.rewrites.flatMap(({ sources }) => sources));
  const fresh = begins.flatMap((begin) => {
    const { begins: rewrite, onSchedule, pauseMs } = begin;
    if (!rewrite || rewrite.sources.some((oid) => taken.has(oid))) return [];
    for (const oid of rewrite.sources) taken.add(oid);
    return [begin, ...rest(rewrite, onSchedule, pauseMs)];
  });
  return {
    ...work,
    steps: [
      ...endRewrites(
        top,
        recorded.filter((each) => !goesOn(each)),
      ),
      ...work.steps.filter((step) => !step.begins),
      ...recorded.filter(goesOn).flatMap((each) => rest(each, each.purpose !== "regroup")),
      ...fresh,
    ],
  };
}

/** Clears up after those that have swapped, and cancels the others. */
export function endRewrites(
  { relation, table, record }: Snapshot,
  rewrites = record?.rewrites ?? [],
): Step[] {
  const steps = rewrites.flatMap((rewrite) => {
    const isSwapped = rewrite.phase === "swapped";
    const sources = descendants({ partitions: relation?.partitions ?? [] }).filter(({ oid }) =>
      rewrite.sources.includes(oid),
    );
    const what = rewrite.purpose === "convert" ? qualified(table) : describeSources(sources);
    const context = {
      rewrite,
      what,
      captured: [{ table, mode: "SHARE", subtree: true } as const],
      references: relation?.references ?? [],
    };
    return endRewrite(
      context,
      isSwapped
        ? `hold what the copy of ${what} has replaced`
        : `drop the unfinished copy of ${what}`,
    ).map((each) => ({
      ...each,
      subject: rewrite.purpose === "convert" ? undefined : subjectOf(rewrite.name),
      onSchedule: isSwapped,
    }));
  });
  return steps.map((each) => ({ ...each, replans: each === steps.at(-1) }));
}

export const ofPartitions = ({ record }: Snapshot): Rewrite[] =>
  (record?.rewrites ?? []).filter(({ purpose }) => purpose !== "convert");
