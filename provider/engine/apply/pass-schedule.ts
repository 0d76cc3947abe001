import type { Database } from "../database/connection/database";
import { nextTime } from "../model/spec/cron";
import { literal } from "../model/sql/quote";

interface Due {
  readonly holder: string;
  readonly cron: string;
}

const WORKER_SCHEDULES = `
  FROM pgpartition.schedule
  WHERE spec #>> '{declared,runner}' = 'worker'
    AND stack NOT IN (SELECT pgpartition.other_owners_stacks())`;

/**
 * Decides when this worker makes a maintenance pass. A due schedule is claimed for a short time and
 * again and again, so that another worker takes over soon after this one dies.
 */
export class PassSchedule {
  private claimed: readonly Due[] = [];
  private nextFallback = new Date(0);

  constructor(
    private readonly database: Database,
    private readonly fallback: string,
    private readonly claimMs: number,
  ) {}

  async claim(): Promise<boolean> {
    const [row] = await this.database.write<{ declared: boolean; claimed: Due[] }>(() => [
      `WITH claimed AS (
         UPDATE pgpartition.schedule
         SET claimed_until = ${this.claimEnd()}
         WHERE holder IN (
           SELECT holder
           ${WORKER_SCHEDULES}
             AND next_run_at <= now()
             AND coalesce(claimed_until < now(), true)
           FOR UPDATE SKIP LOCKED)
         RETURNING holder, spec #>> '{declared,schedule}' AS cron)
       SELECT
         EXISTS (SELECT ${WORKER_SCHEDULES}) AS declared,
         ARRAY(SELECT to_json(claimed) FROM claimed) AS claimed`,
    ]);
    this.claimed = row?.claimed ?? [];
    return row?.declared ? this.claimed.length > 0 : new Date() >= this.nextFallback;
  }

  async extend(): Promise<void> {
    await this.update(() => `claimed_until = ${this.claimEnd()}`);
  }

  async finish(serverTime: Date): Promise<void> {
    this.nextFallback = nextTime(this.fallback, new Date()) ?? new Date(8.64e15);
    await this.update(({ cron }) => {
      const next = nextTime(cron, serverTime)?.toISOString() ?? "infinity";
      return `claimed_until = NULL, next_run_at = ${literal(next)}`;
    });
    this.claimed = [];
  }

  private claimEnd(): string {
    return `now() + interval '${this.claimMs} milliseconds'`;
  }

  private async update(assignments: (due: Due) => string): Promise<void> {
    const { claimed } = this;
    if (claimed.length === 0) return;
    await this.database.write(() =>
      claimed.map(
        (due) => `
          UPDATE pgpartition.schedule
          SET ${assignments(due)}
          WHERE holder = ${literal(due.holder)} AND claimed_until IS NOT NULL`,
      ),
    );
  }
}
