import { sourceSchema } from "../database/connection/settings/connection-source";
import { type ArgumentType, type Fields, fieldsOf } from "../model/spec/argument-type";
import { policySchema } from "../model/spec/policy-spec";
import { rollupSchema } from "../model/spec/rollup-spec";
import { scheduleSchema } from "../model/spec/schedule-spec";
import { tableSchema } from "../model/spec/table-spec";
import { taskSchema } from "../model/spec/task-spec";

export type { ArgumentType, Fields };

const SCHEMAS = {
  PartitionedTable: tableSchema,
  RetentionPolicy: policySchema,
  MaintenanceSchedule: scheduleSchema,
  SqlTask: taskSchema,
  Rollup: rollupSchema,
  Connection: sourceSchema,
};

/** The arguments of a resource or a connection, from the definitions that check them. */
export function argumentsOf(subject: keyof typeof SCHEMAS): Fields {
  return fieldsOf(SCHEMAS[subject]);
}
