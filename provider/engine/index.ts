// The entry point `pulumi-pgpartition/engine`. Everything exported here is public for good.
export type { ConnectionOptions, SslMode } from "./connection/connection-options";
export { PgPartitionError } from "./error";
export type { ErrorCode } from "./error";
export { maintain } from "./operations/maintain";
export type {
  MaintainOptions,
  MaintainResult,
  StatusOptions,
  StatusResult,
  TableMaintenance,
  TableStatus,
} from "./operations/public-types";
export { status } from "./operations/status";
