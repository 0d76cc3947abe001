// The entry point `pulumi-pgpartition/engine`. Everything exported here is public for good.
export type { ConnectionOptions, SslMode } from "./connection/connection-options";
export { PgPartitionError } from "./error";
export type { ErrorCode } from "./error";
export { check } from "./operations/check";
export { history } from "./operations/history";
export { maintain } from "./operations/maintain";
export type {
  CheckResult,
  Finding,
  HistoryOptions,
  HistoryResult,
  JournalRun,
  MaintainOptions,
  MaintainResult,
  RestoreOptions,
  StatusOptions,
  StatusResult,
  TableMaintenance,
  TableOptions,
  TableResult,
  TableStatus,
  Timeline,
} from "./operations/public-types";
export { restore } from "./operations/restore";
export { status } from "./operations/status";
export { unpartition } from "./operations/unpartition";
