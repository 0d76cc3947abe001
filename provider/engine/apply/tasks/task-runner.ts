import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import type { ExclusiveSession } from "../../database/connection/database";
import { withConnection } from "../../database/connection/with-connection";
import { claimTask, resetSession, runTask, type TaskContext } from "./run-task";

export interface TaskLimits {
  /** How many tasks one worker runs at once in one database. */
  readonly concurrency: number;
  readonly tasksPerConnection: number;
  readonly connectionAgeMs: number;
}

/** Keeps one connection looking for work, and opens another whenever that one finds some. */
export class TaskRunner {
  private readonly slots = new Set<Promise<void>>();
  private idle = 0;

  constructor(
    private readonly context: TaskContext,
    private readonly limits: TaskLimits,
    private readonly stopping: AbortSignal,
    private readonly log: Logger,
  ) {}

  ensureLooking(): void {
    if (this.idle > 0 || this.slots.size >= this.limits.concurrency || this.stopping.aborted)
      return;
    this.idle += 1;
    const slot = withConnection(this.context.database.settings, (database) =>
      database.exclusiveSession((session) => this.serve(session)),
    )
      .then(
        () => true,
        (error: unknown) => {
          this.log.warn({ error: (error as Error).message }, "a connection for tasks failed");
          return false;
        },
      )
      .then((healthy) => {
        this.idle -= 1;
        this.slots.delete(slot);
        if (healthy) this.ensureLooking();
      });
    this.slots.add(slot);
  }

  async drained(): Promise<void> {
    await Promise.all(this.slots);
  }

  private async serve(session: ExclusiveSession): Promise<void> {
    const { context, limits, stopping } = this;
    const retiresAt = Date.now() + limits.connectionAgeMs;
    await resetSession(session, context.database.settings);
    for (
      let served = 0;
      served < limits.tasksPerConnection && Date.now() < retiresAt && !stopping.aborted;
    ) {
      const claim = await claimTask(session, context);
      if (!claim) {
        if (this.idle > 1) return;
        await sleep(context.pollMs, undefined, { signal: stopping }).catch(() => undefined);
        continue;
      }
      this.idle -= 1;
      this.ensureLooking();
      const { end, error } = await runTask(session, claim, context).finally(() => (this.idle += 1));
      this.log[end === "failed" ? "error" : "info"](
        { task: claim.id, state: end, error },
        "task ended",
      );
      if (end === "abandoned") return;
      served += 1;
      await resetSession(session, context.database.settings);
    }
  }
}
