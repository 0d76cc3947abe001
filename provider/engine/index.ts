// The entry point `pulumi-pgpartition/engine`. Everything exported here is public for good.
export { PgPartitionError } from "./model/error";
export type { ErrorCode } from "./model/error";
export type { ConnectionOptions, SslMode } from "./model/public/connection-options";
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
  UnmanageOptions,
  UnmanageResult,
} from "./model/public/public-types";
export { check } from "./operations/check";
export { history } from "./operations/history";
export { maintain } from "./operations/maintain";
export { restore } from "./operations/restore";
export { status } from "./operations/status";
export { unmanage } from "./operations/unmanage";
export { unpartition } from "./operations/unpartition";
