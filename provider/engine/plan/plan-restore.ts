import { columnsToLoad } from "../inspect/questions/catalog-questions";
import { archivesOf, type KnownArchive } from "../inspect/questions/record-questions";
import { idOf } from "../inspect/sql/relations";
import { formatInstant } from "../model/describe/format";
import { PgPartitionError } from "../model/error";
import { toDate } from "../model/keys/calendar";
import { highest, type KeyRange, lowest, overlap } from "../model/keys/key-range";
import { formatBound, nameOfKeyType, parseBound } from "../model/keys/key-type";
import { didYouMean } from "../model/near-match";
import { isOutside } from "../model/snapshot/table-record";
import { call } from "../model/sql/call";
import { identifier, literal, qualified, type QualifiedName, sameName } from "../model/sql/quote";
import { combine, type Work } from "../model/step/plan";
import { recordStep, type Step, transaction } from "../model/step/step";
import type { Load, StoredArchive } from "../model/step/transfer";
import { count } from "../model/text";
import { Namer } from "./layout/namer";
import { planRestores } from "./retention/plan-recovery";
import { inheritSql, likeParentSql } from "./rules/inheritance";
import { forgetRestored, keepRestored, markRestoring } from "./steps/bookkeeping";
import { throughGate } from "./steps/gate";
import { noResetMessage } from "./steps/reset-senders";
import { allLevels, isRangeLevel, type Level, type RangeLevel, withRecord } from "./tree/level";

export interface RestoreRequest {
  readonly partition: string;
  /** Until when it is kept from expiring again. */
  readonly until: bigint;
  /** An archive that the catalog may not know of. */
  readonly from?: StoredArchive;
  /** By the archive's name for a column: its name now, or null to leave it out. */
  readonly columns: ReadonlyMap<string, string | null>;
}

type Wanted = KeyRange & { readonly level: RangeLevel; readonly name: QualifiedName };

/** Brings a partition back: from its archives into a detached table, and from there into the table. */
export function planRestore(top: Level, request: RestoreRequest): Work {
  const { table, record, ask } = top;
  const recorded = ask(archivesOf(table, request.partition));
  if (!recorded || !record) return combine();
  const { from } = request;
  const known = from
    ? [
        {
          ...from,
          restoredAt: recorded.find(
            ({ partition, manifest }) =>
              partition === request.partition && manifest.id === from.manifest.id,
          )?.restoredAt,
        },
      ]
    : recorded.filter(({ partition }) => partition === request.partition);
  const wanted = locate(
    top,
    request.partition,
    known,
    recorded.map(({ partition }) => partition),
  );
  const { level } = wanted;
  const attached = level.ranges.find((each) => overlap(each, wanted) && !each.detachPending);
  const held = level.expired.find((each) => isOutside(each) && overlap(each, wanted));
  const present = attached ?? held;
  const owed = known.filter(({ restoredAt }) => restoredAt === undefined);
  if (
    present &&
    (present.from > wanted.from || present.to < wanted.to || (attached && owed.length > 0))
  ) {
    throw new PgPartitionError(
      "refused",
      `${qualified(present.name)} now covers the range of ${identifier(request.partition)}. Restore it into another database with --from, and copy the rows that you need.`,
    );
  }

  const range = present ?? wanted;
  const kept = record.restored.some(
    (each) =>
      each.parent === level.branch.oid &&
      each.from === range.from &&
      each.keptUntil === request.until,
  );
  const keep = recordStep(`keep it until ${formatInstant(request.until)}`, [
    keepRestored(table, level.parent, range, toDate(request.until)),
  ]);
  const first = kept ? [] : [keep];
  if (attached) return combine({ steps: first });
  const noReset = noResetMessage(level);
  if (noReset !== undefined) throw new PgPartitionError("privilege", noReset);
  // An archive made after a restore has all the rows of those that were restored.
  const lastRestore = known
    .map(({ restoredAt }) => restoredAt)
    .sort()
    .at(-1);
  const loading =
    held || owed.length > 0 ? owed : known.filter(({ restoredAt }) => restoredAt === lastRestore);
  if (!held || loading.length > 0)
    return combine({
      steps: [
        // Nothing is made or recorded until every file is known to be whole.
        ...loading.map(verifyStep),
        ...first,
        ...planLoading(
          top,
          { ...wanted, name: held?.name ?? freeName(wanted) },
          loading,
          request,
          !held,
        ),
      ],
    });

  const expired = record.expired.map((each) => ({
    ...each,
    restoring: each.restoring || each.oid === held.oid,
  }));
  const mark = {
    ...recordStep(`ask ${qualified(held.name)} back`, [markRestoring(table, held.name, true)]),
    headline: "",
  };
  const recovery = planRestores(withRecord(top, { ...record, expired }), record.policy);
  return combine({ steps: [...first, ...(held.restoring ? [] : [mark])] }, recovery);
}

function verifyStep(archive: StoredArchive): Step {
  return {
    run: "transfer",
    kind: "prepare-restore",
    summary: `read the archive of ${identifier(archive.manifest.partition.name)}`,
    headline: "",
    transfer: { kind: "verify", archive },
  };
}

function locate(
  top: Level,
  name: string,
  archives: readonly KnownArchive[],
  archived: readonly string[],
): Wanted {
  const levels = allLevels(top).filter(isRangeLevel);
  const tables = levels.flatMap((level) =>
    [...level.ranges, ...level.expired.filter(isOutside)].map((each) => ({ ...each, level })),
  );
  const manifest = archives.at(-1)?.manifest;
  if (!manifest) {
    const found = tables.find((each) => each.name.name === name);
    if (found) return found;
    const hint = didYouMean(name, [...tables.map((each) => each.name.name), ...archived]);
    throw new PgPartitionError(
      "missing",
      `${qualified(top.table)} has no detached or archived partition called "${name}".${hint} For an archive that this database did not make, give --from.`,
    );
  }
  const { parent, table, keyType, bound, partition } = manifest;
  const level = levels.find(
    (each) =>
      parent &&
      (sameName(parent, table) ? each.path.length === 0 : each.parent.name === parent.name),
  );
  if (!level || nameOfKeyType(level.key.type) !== keyType)
    throw new PgPartitionError(
      "refused",
      `${qualified(top.table)} no longer has the parent that ${identifier(name)} was a partition of, or its key has another type. Restore that parent first, or load the CSV with COPY.`,
    );
  const ranges = archives.map((each) => parseBound(level.key.type, each.manifest.bound));
  const span = parseBound(level.key.type, bound);
  return {
    level,
    name: { schema: top.record?.spec?.partitionSchema ?? top.table.schema, name: partition.name },
    from: lowest(span.from, ...ranges.map((each) => each.from)),
    to: highest(span.to, ...ranges.map((each) => each.to)),
  };
}

function freeName({ level, name }: Wanted): QualifiedName {
  return new Namer({ partitionSchema: name.schema, partitionName: "{suffix}" }).claim(level, {
    suffix: name.name,
  });
}

function planLoading(
  top: Level,
  wanted: Wanted,
  archives: readonly KnownArchive[],
  request: RestoreRequest,
  creating: boolean,
): Step[] {
  const { table } = top;
  const { level, name } = wanted;
  const bound = formatBound(level.key.type, wanted, level.ranges);
  const registered = archives.map(({ place, folder, manifest }) => {
    const values = [
      manifest.id,
      request.partition,
      JSON.stringify(place),
      folder,
      JSON.stringify(manifest),
    ]
      .map(literal)
      .join(", ");
    return `INSERT INTO pgpartition.archive (table_id, id, partition_name, place, folder, manifest) VALUES (${idOf(table)}, ${values})
      ON CONFLICT (table_id, id) DO ${creating ? "UPDATE SET restored_at = NULL" : "NOTHING"}`;
  });
  const prepare = transaction(
    "prepare-restore",
    `prepare ${qualified(name)} for the archived rows`,
    {
      headline: "",
      preparation: creating ? [likeParentSql(name, level.parent), inheritSql(name, table)] : [],
      bookkeeping: [
        ...(creating ? [call("record_loading", name, level.parent, bound)] : []),
        ...registered,
      ],
      creates: { schema: name.schema, tables: Number(creating) },
    },
  );
  const discard = transaction("prepare-restore", `drop the empty ${qualified(name)}`, {
    preparation: [call("await_claim", name), throughGate(name, "empty")],
    bookkeeping: [forgetRestored(table, level.parent, wanted)],
  });
  const loads = archives.map((archive): Step => ({
    run: "transfer",
    kind: "prepare-restore",
    summary: `load ${count(archive.manifest.rows, "row")} from ${archive.place.url}`,
    transfer: {
      kind: "load",
      archive,
      target: name,
      columns: columnsFor(top, creating ? table : name, archive, request),
    },
    undo: creating ? [discard] : [],
    replans: archive === archives.at(-1),
  }));
  return [prepare, ...loads];
}

function columnsFor(
  { ask, record }: Level,
  target: QualifiedName,
  { manifest }: StoredArchive,
  request: RestoreRequest,
): Load["columns"] {
  const existing = ask(columnsToLoad(target));
  return manifest.columns.map(({ name }) => {
    const given = request.columns.get(name);
    if (given === null || !existing) return undefined;
    const declared = record?.spec?.shape?.columns.find(
      ({ renamedFrom }) => renamedFrom === name,
    )?.name;
    const column =
      existing.find((each) => each.name === (given ?? name)) ??
      existing.find((each) => each.name === (given ?? declared));
    if (column) return column.generated ? undefined : column;
    throw new PgPartitionError(
      "refused",
      `The archive has the column "${name}", and the table has no "${given ?? name}". Give its new name with --rename-column "${name}=NEW", or leave it out with --skip-column "${name}".`,
    );
  });
}
