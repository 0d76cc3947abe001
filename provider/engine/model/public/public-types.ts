import type { ConnectionOptions } from "./connection-options";

// What `./engine` returns and `--json` prints. Times are ISO 8601 in UTC. Bounds are text as
// PostgreSQL prints them, since a 64-bit key does not fit a JavaScript number.

export interface StatusOptions {
  /** A URL or an object. Default: `DATABASE_URL`, then the `PG*` variables. */
  connection?: string | ConnectionOptions;
  /** Only these tables, each as `schema.name`. Default: all that are managed. */
  tables?: string[];
}

export interface MaintainOptions extends StatusOptions {
  /** Report what is due, and change nothing. */
  dryRun?: boolean;
  /** With `dryRun`: plan as if it were this time. One without an offset is UTC. */
  at?: string;
  /** A lock budget for this pass alone, such as `"5 seconds"`, for a repair that needs a longer pause. */
  lockTimeout?: string;
}

export interface MaintainResult {
  /** False if any table failed. */
  ok: boolean;
  tables: TableMaintenance[];
  /** About the pass as a whole. */
  warnings: string[];
}

export interface TableMaintenance {
  schema: string;
  name: string;
  /** `planned` is `changed` in a dry run. `skipped` means that another run held the table. */
  outcome: "unchanged" | "planned" | "changed" | "skipped" | "failed";
  summary: string;
  /** The steps that were committed, or in a dry run those that would be. */
  steps: { summary: string; sql: string[]; locks: { table: string; mode: string }[] }[];
  /** In a dry run with steps: the plan as a preview shows it. */
  preview?: string;
  warnings: string[];
  error?: string;
}

export interface StatusResult {
  tables: TableStatus[];
}

export interface TableStatus {
  schema: string;
  name: string;
  /** The stack that it belongs to, as `organization/project/stack`. */
  stack?: string;
  /** The layout and the policy, in words. */
  layout?: string;
  retention?: string;
  /** Attached partitions that hold rows themselves, the default included. */
  partitions: number;
  bytes: number;
  /** Estimated for large tables; absent if they were never analyzed. */
  rows?: number;
  /** Where the unbroken run of partitions from the current one ends. Absent if none is current. */
  coveredUntil?: string;
  /** The same as a time, for a time key. */
  coveredUntilTime?: string;
  defaultPartition?: { name: string; hasRows: boolean; bytes: number };
  /** The next partition to expire, and for a time key, when. */
  nextExpiry?: { partition: string; at?: string };
  detached: { schema: string; name: string; bytes: number; dropAt?: string }[];
  /** While a table is being converted, or its original is kept. */
  conversion?: {
    phase: string;
    description: string;
    rows: number;
    share: number;
    rowsPerSecond?: number;
  };
  /** The drains, splits, merges and moves that are under way. */
  rewrites?: {
    goal: string;
    description: string;
    rows: number;
    share: number;
    rowsPerSecond?: number;
  }[];
  /** What maintenance would do now, in words. Absent when nothing is due. */
  due?: string;
  /** Whether some of that should have been done already. */
  overdue: boolean;
  /** When maintenance last left the table in order. */
  maintainedAt?: string;
  /** The last run that had something to do. */
  lastRun?: {
    startedAt: string;
    runner: string;
    outcome: "succeeded" | "failed" | "blocked" | "skipped" | "unfinished";
    error?: string;
  };
  warnings: string[];
  /** With the option `timelines`: one for each time or integer level, or one for all the partitions. */
  timelines?: Timeline[];
  /** Why the table could not be read. The figures are then zero. */
  error?: string;
}

export interface Timeline {
  /** The table or partition that these are partitions of. */
  parent: string;
  partitions: {
    name: string;
    from?: string;
    to?: string;
    bytes: number;
    /** `held` is past retention, and saved for now by a hold, the undo window or the grace. */
    state: "expired" | "held" | "kept" | "current" | "ahead";
  }[];
}

export interface CheckResult {
  /** The worst of the findings. */
  status: Finding["status"];
  /** Worst first. A job with no problem has one with the status `ok`. */
  findings: Finding[];
}

export interface Finding {
  /** A table as `schema.name`, or `task` and a task's name. */
  job: string;
  status: "ok" | "warning" | "critical";
  problem?: string;
  message?: string;
}

export interface HistoryOptions extends StatusOptions {
  /** How many runs. Default: 20. */
  limit?: number;
  /** Only those that did not succeed. */
  failed?: boolean;
}

export interface HistoryResult {
  runs: JournalRun[];
}

export interface JournalRun {
  /** A run is of a table or of a task. */
  schema?: string;
  name?: string;
  task?: string;
  runner: string;
  role: string;
  startedAt: string;
  finishedAt?: string;
  outcome: "succeeded" | "failed" | "blocked" | "skipped" | "unfinished";
  error?: string;
  steps: {
    summary: string;
    sql: string;
    startedAt: string;
    milliseconds: number;
    attempts: number;
    /** Moved, or for a task read and written. */
    rows?: number;
    error?: string;
  }[];
}

export interface TableOptions {
  connection?: string | ConnectionOptions;
  /** As `schema.name`. */
  table: string;
  /** Report what would be done, and change nothing. */
  dryRun?: boolean;
  /** Default: the table's. */
  lockTimeout?: string;
  /** Called every few seconds during long work, with a line for people. */
  onProgress?: (progress: string) => void;
}

export interface RestoreOptions extends TableOptions {
  /** The name that it had, without its schema. */
  partition: string;
  /** How long it is kept from expiring again. Default: `"7 days"`. */
  keepFor?: string;
  /** The folder of an archive, as a path or a URL. Default: where this database exported it to. */
  from?: string;
  /** For an archived column that the table no longer has: its new name, or null to leave it out. */
  columns?: Record<string, string | null>;
}

export interface TableResult {
  schema: string;
  name: string;
  summary: string;
  /** In a dry run: the plan as a preview shows it. */
  preview?: string;
  warnings: string[];
}

/** Give one of `table`, `rollup`, `task` and `schedule`. */
export interface UnmanageOptions extends Omit<TableOptions, "table"> {
  /** As `schema.name`. Its layout, its policy and its rollups end. */
  table?: string;
  /** With `table`: end its retention alone, or its layout alone. */
  only?: "policy" | "layout";
  /** The table that it writes into, as `schema.name`. */
  rollup?: string;
  /** The name that its resource had. */
  task?: string;
  schedule?: string;
  /** As `organization/project/stack`. Needed only where two stacks use one name. */
  stack?: string;
}

export interface UnmanageResult {
  /** What was ended, or in a dry run would be, in words. */
  ended: string[];
  /** In a dry run: the plans, as a preview shows them. */
  preview?: string;
  warnings: string[];
}
