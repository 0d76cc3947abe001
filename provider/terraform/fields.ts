// The attributes of the provider and its resources: the engine's arguments, and the host's own.

import { Fields, argumentsOf } from "../engine/operations/argument-types";
import type { ResourceType } from "../resources/resource-kind";

const TEXT = { type: { kind: "scalar", forms: ["string"] }, isRequired: false } as const;
const FLAG = { type: { kind: "scalar", forms: ["boolean"] }, isRequired: false } as const;
const COUNT = { type: { kind: "scalar", forms: ["number"] }, isRequired: false } as const;

export const PROVIDER_FIELDS: Fields = { ...argumentsOf("Connection"), stack: TEXT, hideSql: FLAG };

const inputsWith = (type: ResourceType, own: Fields): Fields => ({ ...argumentsOf(type), ...own });

export const INPUTS: Record<ResourceType, Fields> = {
  PartitionedTable: inputsWith("PartitionedTable", { takeOver: FLAG }),
  RetentionPolicy: inputsWith("RetentionPolicy", { takeOver: FLAG }),
  Rollup: inputsWith("Rollup", {}),
  // A provider is not told a resource's address.
  MaintenanceSchedule: inputsWith("MaintenanceSchedule", { name: TEXT }),
  SqlTask: inputsWith("SqlTask", { name: TEXT }),
};

const COMMON = { id: TEXT, stack: TEXT, appliedAt: TEXT };
const PARTITION = {
  kind: "object",
  fields: { name: TEXT, bounds: TEXT, from: TEXT, to: TEXT },
} as const;

export const OUTPUTS: Record<ResourceType, Fields> = {
  PartitionedTable: {
    ...COMMON,
    qualifiedName: TEXT,
    ref: { type: { kind: "object", fields: { schema: TEXT, name: TEXT } }, isRequired: false },
    partitions: { type: { kind: "list", of: PARTITION }, isRequired: false },
    partitionCount: COUNT,
    coveredUntil: TEXT,
  },
  RetentionPolicy: { ...COMMON, qualifiedName: TEXT },
  Rollup: { ...COMMON, qualifiedName: TEXT },
  MaintenanceSchedule: { ...COMMON, name: TEXT },
  SqlTask: { ...COMMON, name: TEXT },
};

const NAME =
  "What the database knows it by, among those of its stack. Default: one made from its first arguments.";

/** By a path, or by a name alone. The others are the doc comments of sdk/. */
export const OWN_DESCRIPTIONS: Readonly<Record<string, string>> = {
  "Connection.stack": `The name under which this configuration owns tables. Give each workspace its own. Default: "terraform".`,
  "Connection.hideSql":
    "Leaves the SQL out of a plan, for arguments that are sensitive. Default: false.",
  "PartitionedTable.name": "Exact: never case-folded. Changing it renames the table.",
  "RetentionPolicy.table": "The `ref` of a pgpartition_table, or the name of a partitioned table.",
  "Rollup.source": "The `ref` of a pgpartition_table with a time level.",
  "Rollup.into":
    "The `ref` of a pgpartition_table, or the name of any table. One that is missing is created.",
  "MaintenanceSchedule.name": NAME,
  "SqlTask.name": NAME,
  id: "What the database knows this resource by.",
  stack: "The provider's stack.",
  appliedAt: "When it was last applied. Null after an import, or a create that did not finish.",
  qualifiedName: "The table's schema and name, quoted for SQL.",
  ref: "What a policy or a rollup takes for this table.",
  partitions: "The last 30 partitions of the top level, as of the last refresh.",
  partitionCount: "How many partitions the top level had.",
  coveredUntil: "Where the unbroken run of partitions from the current one ended.",
};
