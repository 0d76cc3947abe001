import { managersOf, unreadableManagers } from "../inspect/questions/other-managers";
import { PgPartitionError } from "../model/error";
import { DEFAULT_NAME_PATTERN } from "../model/keys/partition-name";
import { isDistributed, type Relation } from "../model/snapshot/relation";
import type { Snapshot } from "../model/snapshot/snapshot";
import { parsePolicySpec } from "../model/spec/policy-spec";
import { parseTableSpec } from "../model/spec/table-spec";
import type { QualifiedName } from "../model/sql/quote";
import { descendants } from "../plan/tree/partitions";
import { inferLayout, inheritedLayout } from "./infer-layout";
import { inferPolicy } from "./infer-policy";
import { inferTemplate } from "./infer-template";
import type { Args, Inference } from "./inference";

export interface InferredTable {
  readonly table: QualifiedName;
  /** Absent when no layout describes it; a note then says why. */
  readonly args?: Args;
  readonly policy?: Args;
  readonly notes: readonly string[];
}

/** The arguments under which a table is adopted as it is. */
export function inferTable(
  snapshot: Snapshot & { readonly relation: Relation },
  serverZone: string,
): InferredTable {
  const { table, relation, record } = snapshot;
  const notes = new Set(unreadableManagers(snapshot));
  const inference = { ...snapshot, serverZone, note: (text: string) => void notes.add(text) };
  const inferred = relation.partitioning
    ? inferLayout(inference, relation)
    : inheritedLayout(inference);
  if (!inferred) return { table, notes: [...notes] };

  const levels = (layout: unknown): Args[] =>
    layout ? [layout as Args, ...levels((layout as Args).subpartitionBy)] : [];
  const partitionName = record?.spec?.partitionName ?? inferred.partitionName;
  const args = {
    schema: table.schema === "public" ? undefined : table.schema,
    name: table.name,
    partitionBy: inferred.layout,
    distributeBy: isDistributed(relation) ? { column: relation.distribution?.column } : undefined,
    defaultPartition: wantsDefault(inference) ? undefined : false,
    partitionSchema: partitionSchemaOf(inference),
    partitionName: partitionName === DEFAULT_NAME_PATTERN ? undefined : partitionName,
    partitionTemplate: inferTemplate(inference),
    convert: relation.partitioning ? undefined : { method: "attach" },
  };
  const policy = inferPolicy(inference, levels(inferred.layout));
  if (record?.stack !== undefined)
    notes.add(
      `The stack ${record.stack} manages this table. Only its layout and retention are printed. To deploy them from another stack, set takeOver: true.`,
    );
  const managers = managersOf(snapshot).map(({ manager }) => manager);
  for (const { manager, leftOut = [] } of managers)
    for (const setting of leftOut) notes.add(`Left out of ${manager}'s settings is ${setting}`);
  const [first] = managers;
  const handOver = first
    ? [
        `${first.manager} has this table. Before \`pulumi up\`, run:`,
        ...new Set(managers.map((each) => each.handOver)),
      ]
    : [];
  return { table, args, policy, notes: [...notes, ...handOver] };
}

/** One argument stands for all levels, and `false` would take away the default partitions that there are. */
function wantsDefault({ relation, record, note }: Inference): boolean {
  if (record?.spec) return record.spec.defaultPartition;
  const levels = [relation, ...descendants(relation)].filter(
    ({ partitioning }) => partitioning && partitioning.strategy !== "hash",
  );
  const having = levels.filter(({ partitions }) =>
    partitions.some(({ bound }) => bound === "DEFAULT"),
  );
  if (having.length > 0 && having.length < levels.length)
    note("Only some levels have a default partition. The others get one too.");
  return having.length > 0 || levels.length === 0;
}

function partitionSchemaOf({ relation, table }: Inference): string | undefined {
  const newest = relation.partitions
    .filter(({ bound }) => bound !== "DEFAULT")
    .toSorted((one, other) => one.oid - other.oid)
    .at(-1);
  return newest?.name.schema === table.schema ? undefined : newest?.name.schema;
}

/** Leaves out what the resources would refuse, and says so. */
export async function validated(inferred: InferredTable): Promise<InferredTable> {
  const { table, args, policy, notes } = inferred;
  const refusal = async (parse: () => unknown): Promise<string | undefined> => {
    try {
      await parse();
      return undefined;
    } catch (error) {
      if (error instanceof PgPartitionError) return error.message;
      throw error;
    }
  };
  const [ofTable, ofPolicy] = [
    args && (await refusal(() => parseTableSpec(args))),
    policy && (await refusal(() => parsePolicySpec({ ...policy, table }))),
  ];
  if (ofTable)
    return {
      table,
      notes: [
        `It is left out, since these arguments would be refused: ${JSON.stringify(args)}`,
        ofTable,
      ],
    };
  return ofPolicy
    ? {
        table,
        args,
        notes: [
          `Its retention is left out, since ${JSON.stringify(policy)} would be refused: ${ofPolicy}`,
          ...notes,
        ],
      }
    : inferred;
}
