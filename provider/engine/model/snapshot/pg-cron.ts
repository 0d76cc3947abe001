export interface CronJob {
  readonly name: string;
  readonly schedule: string;
  readonly command: string;
  readonly database: string;
}

export interface PgCron {
  /** The database that pg_cron lives in. */
  readonly home: string;
  readonly version: string;
  readonly mayUse: boolean;
  readonly mayScheduleElsewhere: boolean;
  /** Null where it has no such setting, or the role may not read it. */
  readonly timeZone: string | null;
}

export interface FoundJob extends CronJob {
  readonly active: boolean;
  /** Why its last run failed, if it did. */
  readonly failure: string | null;
  /** Whether that run got as far as a session. */
  readonly hasStarted: boolean;
}
