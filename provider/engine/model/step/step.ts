import type { KeyRange } from "../keys/key-range";
import type { KeyType } from "../keys/key-type";
import type { Rewrite } from "../snapshot/rewrite";
import type { Hazard } from "./hazard";
import type { Lock } from "./lock";
import type { StepKind } from "./step-kind";
import { type Transfer, transferSql } from "./transfer";

/** A piece of a plan, tagged by how it runs. apply/steps/run-step.ts has a runner for each tag. */
export type Step = OneOf<Transaction | Concurrent | Standalone | Job | Backfill | Wait | Stream>;

export type StepThatRuns<Run extends Step["run"]> = Extract<Step, { readonly run: Run }>;
export type TransactionStep = StepThatRuns<"transaction">;

/** How a step is shown. */
interface Description {
  readonly kind: StepKind;
  readonly summary: string;
  /** Stands for all steps that share it in a plan's summary, counted as `{partitions}`. Empty hides them. */
  readonly headline?: string;
  readonly range?: KeyRange & { readonly type: KeyType };
  readonly hazard?: Hazard;
  /** Roughly what it copies. */
  readonly copies?: { readonly rows: number; readonly bytes: number };
  /** Due so recently that scheduled maintenance is expected to do it. It is not drift. */
  readonly onSchedule?: boolean;
}

/** What follows when a step has run, or has failed. */
interface Consequences {
  /** A failure skips the later steps on the same subject; without one, it ends the run. */
  readonly subject?: string;
  /** Runs if the step fails, so that nothing stays behind that would reject writes. */
  readonly undo?: readonly Step[];
  /** Runs in place of `undo` if the step finds that it is not safe as planned. The table is then planned again. */
  readonly fallback?: readonly Step[];
  /** Rows still refer to it. If they still do when it runs, that does not fail a deployment. */
  readonly mayStay?: boolean;
  /** What follows is shown, but is planned again first: this step takes long, or changes the facts. */
  readonly replans?: boolean;
}

type Common = Description & Consequences;

/** One transaction, committed with its journal entry. */
interface Transaction extends Common {
  readonly run: "transaction";
  /** Runs first, and takes no lock that the application could notice. */
  readonly preparation: readonly string[];
  /** Writes to the catalog. */
  readonly bookkeeping: readonly string[];
  readonly locks: readonly Lock[];
  /** Runs under `locks`, within the lock budget. */
  readonly statements: readonly string[];
  /** The statements read rows under the locks, so the budget limits their running time too. */
  readonly readsRows: boolean;
  /** Runs again for as long as its last statement returns a row. */
  readonly repeats: boolean;
  /** It counts on rows being absent. If some have arrived, it fails and the next plan allows for them. */
  readonly tentative: boolean;
  /** How long its work under the locks is expected to take, where that grows with the table. */
  readonly pauseMs: number;
  /** Where it makes tables, and how many. */
  readonly creates?: { readonly schema: string; readonly tables: number };
  /** The rewrite that it begins, whose other steps plan/rewrite adds. */
  readonly begins?: Rewrite;
}

/** Statements with `CONCURRENTLY`, which wait for other sessions without holding any of them up. */
interface Concurrent extends Common {
  readonly run: "concurrent";
  /** Committed first, so that a run which dies half-way is finished from the catalogs. */
  readonly bookkeeping: readonly string[];
  /** The first is on the table whose users it outwaits. */
  readonly locks: readonly [Lock, ...Lock[]];
  readonly statements: readonly string[];
}

/** Statements that each run alone, outside a transaction, and wait no longer than the lock budget. */
interface Standalone extends Common {
  readonly run: "standalone";
  readonly locks: readonly Lock[];
  readonly statements: readonly string[];
}

/** Long work that changes nothing in use, so other runners are not kept out meanwhile. */
interface Job extends Common {
  readonly run: "job";
  /** Each is a transaction of its own, on one of so many `workers`. */
  readonly statements: readonly string[];
  readonly workers: number;
  /** Committed once they have all run. */
  readonly bookkeeping: readonly string[];
  /** The rewrite that it is part of, which other runners leave alone meanwhile. */
  readonly rewrite?: string;
}

/** A job in which every worker runs one statement again and again, until it returns no row. */
interface Backfill extends Common {
  readonly run: "backfill";
  readonly statement: string;
  readonly workers: number;
  readonly rowsPerSecond?: number;
  readonly rewrite: string;
}

/** A statement that waits for other sessions, and holds nothing meanwhile. It gives up by itself. */
interface Wait extends Common {
  readonly run: "wait";
  readonly statement: string;
}

/** Rows pass through this process, to or from an archive. */
interface Stream extends Common {
  readonly run: "transfer";
  readonly transfer: Transfer;
}

type KeyOfAny<Union> = Union extends unknown ? keyof Union : never;

/** A union whose members refuse each other's fields, also where an object is spread. */
type OneOf<Union, All = Union> = Union extends unknown
  ? Union & { readonly [Key in Exclude<KeyOfAny<All>, keyof Union>]?: never }
  : never;

export type PartsOf<Run extends Step["run"]> = Partial<
  Omit<StepThatRuns<Run>, "run" | "kind" | "summary">
>;

/** It has no locks, statements or bookkeeping but those in `parts`. */
export function transaction(
  kind: StepKind,
  summary: string,
  parts: PartsOf<"transaction"> = {},
): TransactionStep {
  const {
    preparation = [],
    bookkeeping = [],
    locks = [],
    statements = [],
    readsRows = false,
    repeats = false,
    tentative = false,
    pauseMs = 0,
  } = parts;
  return {
    ...parts,
    run: "transaction",
    kind,
    summary,
    preparation,
    bookkeeping,
    locks,
    statements,
    readsRows,
    repeats,
    tentative,
    pauseMs,
  };
}

/** A step that writes only to the catalog. */
export function recordStep(summary: string, bookkeeping: readonly string[]): TransactionStep {
  return transaction("record", summary, { bookkeeping });
}

export function job(
  kind: StepKind,
  summary: string,
  statements: readonly string[],
  parts: Omit<PartsOf<"job">, "statements"> = {},
): StepThatRuns<"job"> {
  const { workers = 1, bookkeeping = [] } = parts;
  return { ...parts, run: "job", kind, summary, statements, workers, bookkeeping };
}

/** What a preview and the journal show of a step. */
export function sqlOf(step: Step): string[] {
  switch (step.run) {
    case "transaction":
      return [...step.preparation, ...step.statements];
    case "concurrent":
    case "standalone":
    case "job":
      return [...step.statements];
    case "backfill":
    case "wait":
      return [step.statement];
    case "transfer":
      return transferSql(step.transfer);
  }
}

export function locksOf(step: Step): readonly Lock[] {
  return step.locks ?? [];
}

export function tablesCreatedBy(steps: readonly Step[]): number {
  return steps.reduce((sum, { creates }) => sum + (creates?.tables ?? 0), 0);
}
