import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { PassSchedule } from "../apply/pass-schedule";
import { type TaskLimits, TaskRunner } from "../apply/tasks/task-runner";
import { ensureCatalog } from "../apply/upgrade-catalog";
import { Database } from "../database/connection/database";
import type { ConnectionSettings } from "../database/connection/settings/resolve-connection";
import { describeServers } from "../database/connection/settings/servers";
import { readTaskCounts } from "../inspect/read-declarations";
import { readServer } from "../inspect/snapshot/read-server";
import { toDate } from "../model/keys/calendar";
import { qualified } from "../model/sql/quote";
import { maintainTables } from "./maintain";
import { selectTables } from "./shared/select-tables";

export interface WorkerOptions extends TaskLimits {
  readonly remotes: ReadonlyMap<string, ConnectionSettings>;
  /** For a database that declares no schedule for workers. */
  readonly schedule: string;
  readonly tables?: readonly string[];
  readonly pollMs: number;
  /** Begins nothing new. */
  readonly stopping: AbortSignal;
  /** Gives up what is still running. */
  readonly abandon: AbortSignal;
}

type State =
  | "starting"
  | "serving"
  | "serving, but tasks need a direct connection, not a pooler"
  | "idle on a standby"
  | "failing";

/** Serves one database until it is stopped, whatever happens to the connection. */
export class DatabaseWorker {
  readonly database: Database;
  state: State = "starting";
  private lastError?: string;
  private pass?: Promise<void>;
  private readonly log: Logger;
  private readonly schedule: PassSchedule;
  private readonly tasks: TaskRunner;

  constructor(
    settings: ConnectionSettings,
    private readonly options: WorkerOptions,
    log: Logger,
  ) {
    const { remotes, pollMs, abandon, stopping } = options;
    this.database = new Database(settings);
    this.log = log.child({ database: this.label });
    this.schedule = new PassSchedule(this.database, options.schedule, Math.max(3000, 10 * pollMs));
    this.tasks = new TaskRunner(
      { database: this.database, remotes, pollMs, abandon },
      options,
      stopping,
      this.log,
    );
  }

  get label(): string {
    const { servers, database } = this.database.settings;
    return `${describeServers(servers)}/${database}`;
  }

  async run(): Promise<void> {
    const { stopping, pollMs } = this.options;
    while (!stopping.aborted) {
      await this.tick().then(
        (state) => {
          this.enter(state);
        },
        (error: unknown) => {
          this.enter("failing", (error as Error).message);
        },
      );
      await sleep(pollMs, undefined, { signal: stopping }).catch(() => undefined);
    }
    await Promise.all([this.pass, this.tasks.drained()]);
    await this.database.close();
  }

  private enter(state: State, error?: string): void {
    if (state !== this.state || error !== this.lastError)
      this.log[error ? "error" : "info"]({ error }, state);
    [this.state, this.lastError] = [state, error];
  }

  private async tick(): Promise<State> {
    const server = await this.database.read(readServer);
    if (server.readOnly) return "idle on a standby";
    if (!server.catalog.isCurrent) await ensureCatalog(this.database);
    if (this.pass) await this.schedule.extend();
    else if (await this.schedule.claim()) {
      this.pass = this.maintain()
        .catch((error: unknown) => {
          this.log.error({ error: (error as Error).message }, "the maintenance pass failed");
        })
        .finally(() => (this.pass = undefined));
    }
    // A task's lock belongs to a session, which a pooler would hand to others.
    if (!server.direct) return "serving, but tasks need a direct connection, not a pooler";
    this.tasks.ensureLooking();
    return "serving";
  }

  private async maintain(): Promise<void> {
    const { database, log, options } = this;
    const selected = await selectTables(database, options.tables, { toChange: true });
    const { tables, warnings } = await maintainTables(database, selected, {
      runner: "worker",
      signal: options.stopping,
    });
    for (const { outcome, summary, error, warnings: notes, ...table } of tables) {
      if (outcome === "unchanged" && notes.length === 0) continue;
      const level = outcome === "failed" ? "error" : notes.length > 0 ? "warn" : "info";
      log[level](
        { table: qualified(table), outcome, error, warnings: notes.length > 0 ? notes : undefined },
        summary,
      );
    }
    for (const warning of warnings) log.warn(warning);
    // A pass that was cut short is still due, for the next worker.
    if (!options.stopping.aborted)
      await this.schedule.finish(toDate((await database.read(readServer)).now));
  }
}

export function countTasks(database: Database): Promise<{ state: string; count: number }[]> {
  return database.read(readTaskCounts);
}
