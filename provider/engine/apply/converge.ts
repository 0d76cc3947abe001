import type { Database } from "../database/connection/database";
import { hasState } from "../database/connection/sql-state";
import { installCatalog } from "../database/install-catalog";
import { readDatabase } from "../inspect/read-database";
import { PgPartitionError } from "../model/error";
import type { QualifiedName } from "../model/sql/quote";
import type { Plan } from "../model/step/plan";
import { sqlOf, type Step } from "../model/step/step";
import { cannotWriteCatalog } from "../plan/privileges";
import type { Planned, Planner } from "./planner";
import { commitInBatches, inRuns } from "./steps/batches";
import { Journal } from "./steps/journal";
import { backOff, isStale, isTransient, runStep } from "./steps/run-step";

export interface RunOptions {
  /** Who is running, for the journal. */
  readonly runner: string;
  /** The table of a run that nobody watches: even a refusal to start must reach its journal. */
  readonly unattended?: QualifiedName;
  /** Ends the run before its next step or attempt. */
  readonly signal?: AbortSignal;
  /** Told how a long step is getting on, in words. */
  readonly onProgress?: (progress: string) => void;
  /** Called after each step is committed. */
  readonly onStep?: (step: Step) => void | Promise<void>;
}

// With partitions a second wide there is always more to do, so a run must end by itself.
const MAX_ROUNDS = 5;
const MAX_FALLBACKS = 8;

/**
 * Plans and applies until the plan is empty, and returns that last plan. Runners do not queue: when
 * one commits a step, the plans of the others become stale and are made again. `whole` is a
 * plan that leaves nothing for another to find, so none is made unless it fails.
 */
export async function converge(
  database: Database,
  planner: Planner,
  options: RunOptions,
  whole?: Planned,
): Promise<Planned> {
  const run = new Run(database, options);
  try {
    const last = whole && (await run.atOnce(whole.plan)) ? whole : await run.toEnd(planner);
    await run.journal?.close("succeeded");
    return last;
  } catch (error) {
    // The failure may be the very thing that keeps it from being recorded.
    await run.recordFailure(error as Error).catch(() => undefined);
    throw error;
  }
}

class Run {
  journal?: Journal;
  /** A step that failed is not tried again, unless a new plan does it differently. */
  private readonly failures = new Map<string, PgPartitionError>();
  /** How often each step has fallen back, by its summary. */
  private readonly fallbacks = new Map<string, number>();

  constructor(
    private readonly database: Database,
    private readonly options: RunOptions,
  ) {}

  atOnce(plan: Plan): Promise<boolean> {
    return this.apply(plan, plan.steps).catch((error: unknown) => {
      if (isStale(error)) return false;
      throw error;
    });
  }

  async toEnd(planner: Planner): Promise<Planned> {
    let [rounds, overtaken, clean] = [0, 0, false];
    for (;;) {
      const current = await readDatabase(this.database, (reading) => {
        if (reading.server.catalog.access !== "none") return planner(reading);
        throw new PgPartitionError("privilege", cannotWriteCatalog(reading.server));
      });
      const { plan, denied } = current;
      const steps = this.withoutFailed(plan.steps);
      if (rounds === MAX_ROUNDS || steps.every(({ onSchedule }) => clean && onSchedule)) {
        const standing = plan.steps
          .filter(({ mayStay }) => !mayStay || this.options.unattended)
          .flatMap((step) => this.failures.get(identify(step)) ?? []);
        throwAll([...standing, ...plan.obstacles]);
        return current;
      }
      if (denied) throw denied;
      try {
        const checkpoint = steps.findIndex(({ replans }) => replans);
        clean = await this.apply(plan, checkpoint < 0 ? steps : steps.slice(0, checkpoint + 1));
        if (checkpoint < 0 || !clean) rounds += 1;
        clean &&= checkpoint < 0;
      } catch (error) {
        if (!isStale(error)) throw error;
        clean = false;
        await backOff((overtaken += 1));
      }
    }
  }

  async recordFailure(error: Error): Promise<void> {
    const { unattended, runner } = this.options;
    if (unattended) this.journal ??= await Journal.open(this.database, unattended, runner);
    const code = error instanceof PgPartitionError ? error.code : undefined;
    await this.journal?.close(
      code === "busy" ? "skipped" : code === "blocked" ? code : "failed",
      error,
    );
  }

  /** Returns whether every step succeeded. */
  private async apply(plan: Plan, steps: readonly Step[]): Promise<boolean> {
    const { database, options } = this;
    if (!plan.server.catalog.isCurrent) await installCatalog(database);
    this.journal ??= await Journal.open(database, plan.record.name, options.runner);
    const context = {
      database,
      plan,
      journal: this.journal,
      signal: options.signal,
      onProgress: options.onProgress,
      revision: plan.record.revision,
    };
    const failedSubjects = new Set<string | undefined>();
    for (const run of inRuns(steps)) {
      // After a batch that fails, the steps go one by one, so that the one at fault is known.
      const committed = failedSubjects.size === 0 ? await commitInBatches(context, run) : 0;
      for (const [at, step] of run.entries()) {
        if (failedSubjects.has(step.subject)) continue;
        try {
          if (at >= committed) await runStep(context, step);
        } catch (thrown) {
          const error = this.unlessTooOften(step, thrown);
          if (step.subject === undefined || !affectsOneStep(error)) throw error;
          this.failures.set(identify(step), error);
          failedSubjects.add(step.subject);
          continue;
        }
        if (step.tentative) this.failures.delete(identify(step));

        await options.onStep?.(step);
      }
    }
    return failedSubjects.size === 0;
  }

  /** A step that has to fall back again and again has failed. */
  private unlessTooOften({ summary }: Step, error: unknown): unknown {
    if (!hasState(error, "needs_fallback")) return error;
    const times = (this.fallbacks.get(summary) ?? 0) + 1;
    this.fallbacks.set(summary, times);
    return times < MAX_FALLBACKS
      ? error
      : new PgPartitionError(
          "refused",
          `Could not ${summary} in ${times} attempts: ${(error as Error).message}`,
        );
  }

  private withoutFailed(steps: readonly Step[]): Step[] {
    const failed = steps.filter((step) => !step.tentative && this.failures.has(identify(step)));
    const subjects = new Set(failed.map(({ subject }) => subject));
    return steps.filter(({ subject }) => !subjects.has(subject));
  }
}

function identify(step: Step): string {
  return [step.summary, ...sqlOf(step)].join(";");
}

function affectsOneStep(error: unknown): error is PgPartitionError {
  return error instanceof PgPartitionError && !isStale(error) && !isTransient(error);
}

const MAX_MESSAGES = 5;

function throwAll(errors: readonly PgPartitionError[]): void {
  const [first] = errors;
  if (!first) return;
  if (errors.length === 1) throw first;
  const more = errors.length - MAX_MESSAGES;
  const lines = errors.slice(0, MAX_MESSAGES).map(({ message }) => message);
  if (more > 0) lines.push(`${more} more steps failed; see \`pgpartition history\`.`);
  throw new PgPartitionError(first.code, lines.join("\n"), { cause: first });
}
