import { type OtherManager, otherManagerOf } from "../inspect/questions/other-managers";
import { readBound, type Value } from "../model/keys/bound";
import { wallClockAt } from "../model/keys/calendar";
import { DAY_MS, formatDuration, formatMilliseconds } from "../model/keys/duration";
import { type Encoding, ENCODINGS } from "../model/keys/encoding";
import { timeGrid } from "../model/keys/grid";
import { ascending, isFiniteKey, type KeyRange } from "../model/keys/key-range";
import { holdsWallClock, isIntegerKey, keyTypeOf, parseBound } from "../model/keys/key-type";
import { fillPattern } from "../model/keys/partition-name";
import type { Branch } from "../model/snapshot/relation";
import type { Snapshot } from "../model/snapshot/snapshot";
import { parseInterval } from "../model/spec/interval";
import type { QualifiedName } from "../model/sql/quote";

type Args = Record<string, unknown>;

export interface InferredTable {
  readonly table: QualifiedName;
  /** Absent when no layout describes it; a note then says why. */
  readonly args?: Args;
  readonly policy?: Args;
  readonly notes: readonly string[];
}

const NAME_PATTERNS = [
  "{yyyy}_{mm}_{dd}_{hh}{mi}",
  "{yyyy}_{mm}_{dd}",
  "{yyyy}_{mm}",
  "{iyyy}w{iw}",
  "{yyyy}q{q}",
  "{yyyy}{mm}{dd}",
  "{yyyy}{mm}",
  "{yyyy}",
].flatMap((fields) => [`{parent}_p${fields}`, `{parent}_${fields}`]);

/** The arguments under which a table is adopted as it is. */
export function inferTable(snapshot: Snapshot, serverZone: string): InferredTable {
  const { table, relation, ask } = snapshot;
  const manager = otherManagerOf(ask, table);
  const notes = manager?.active
    ? [`${manager.manager} manages this table. Before \`pulumi up\`, run:`, manager.handOver]
    : [];
  const naming: Args = {};
  const layout = relation?.partitioning
    ? layoutOf(relation, snapshot, serverZone, naming)
    : inheritedLayout(snapshot, manager, serverZone);
  if (!relation || !layout)
    return {
      table,
      notes: [
        "Its key is an expression, or it has no partitions to go by, so it is left out. Unless the key is an expression, you can declare it by hand.",
      ],
    };
  const newest = relation.partitions.toSorted((one, other) => one.oid - other.oid).at(-1)
    ?.name.schema;
  const hasDefault =
    relation.partitions.some(({ bound }) => bound === "DEFAULT") ||
    relation.partitioning?.strategy === "hash";
  return {
    table,
    notes,
    args: {
      schema: table.schema === "public" ? undefined : table.schema,
      name: table.name,
      partitionBy: layout,
      defaultPartition: hasDefault || !relation.partitioning ? undefined : false,
      partitionSchema: newest === table.schema ? undefined : newest,
      ...naming,
      convert: relation.partitioning ? undefined : { method: "attach" },
    },
    policy: manager?.keep
      ? {
          keep: manager.keep,
          action: manager.action,
          archive: manager.archiveSchema && { schema: manager.archiveSchema },
        }
      : undefined,
  };
}

function inheritedLayout(
  { relation }: Snapshot,
  manager: OtherManager | undefined,
  serverZone: string,
): Args | undefined {
  const { column, interval, premake, encoding } = manager ?? {};
  const type = keyTypeOf(relation?.columns.find((each) => each.column === column)?.type ?? "");
  return interval
    ? {
        type: type && isIntegerKey(type) && !encoding ? "integer" : "time",
        column,
        interval,
        premake,
        timeZone: type === "timestamptz" && serverZone !== "UTC" ? serverZone : undefined,
        encoding,
      }
    : undefined;
}

const plain = (value: Value): string | null =>
  value === "NULL" ? null : typeof value === "string" ? value : value.text;

function layoutOf(
  branch: Branch,
  snapshot: Snapshot,
  serverZone: string,
  naming: Args,
): Args | undefined {
  const { partitioning, name } = branch;
  const columns = partitioning?.key.flatMap(({ column }) => column ?? []) ?? [];
  if (!partitioning || columns.length < partitioning.key.length) return undefined;
  const partitions = branch.partitions
    .filter(({ bound }) => bound !== "DEFAULT")
    .toSorted((one, other) => one.oid - other.oid);
  const bounds = partitions.map((each) => ({
    label: each.name.name.startsWith(`${name.name}_`)
      ? each.name.name.slice(name.name.length + 1)
      : each.name.name,
    bound: readBound(each.bound),
  }));
  const newest = partitions.at(-1);
  const subpartitionBy = newest?.partitioning && layoutOf(newest, snapshot, serverZone, naming);
  const first = bounds[0]?.bound;
  if (partitioning.strategy === "hash")
    return first?.kind === "hash"
      ? { type: "hash", columns, modulus: first.modulus, subpartitionBy }
      : undefined;
  if (partitioning.strategy === "list") {
    const lists = bounds.map(({ label, bound }) => [
      label,
      bound.kind === "list" ? bound.values.map(plain) : [],
    ]);
    return {
      type: "list",
      column: columns[0],
      partitions: Object.fromEntries(lists),
      subpartitionBy,
    };
  }
  const rolling =
    columns.length === 1 ? rollingLayout(branch, snapshot, serverZone, naming) : undefined;
  const ranges = bounds.flatMap(({ label, bound }) =>
    bound.kind === "range"
      ? { name: label, from: bound.from.map(plain), to: bound.to.map(plain) }
      : [],
  );
  return rolling
    ? { ...rolling, subpartitionBy }
    : { type: "range", columns, partitions: ranges, subpartitionBy };
}

function rollingLayout(
  branch: Branch,
  { ask, server }: Snapshot,
  serverZone: string,
  naming: Args,
): Args | undefined {
  const [{ column, type: sqlType } = { type: "" }] = branch.partitioning?.key ?? [];
  const manager = otherManagerOf(ask, branch.name);
  const encoding = ENCODINGS.find((each): each is Encoding => each === manager?.encoding);
  const type = keyTypeOf(sqlType, encoding);
  if (!type) return undefined;
  const ranges = ascending(
    branch.partitions
      .filter(({ bound }) => bound !== "DEFAULT")
      .map((each) => ({ ...each, ...parseBound(type, each.bound) })),
  );
  const last = ranges.findLast(({ from, to }) => isFiniteKey(from) && isFiniteKey(to));
  if (!last) return undefined;
  if (isIntegerKey(type)) {
    const width = manager?.interval ?? String(last.to - last.from);
    return {
      type: "integer",
      column,
      interval: Number.isSafeInteger(Number(width)) ? Number(width) : width,
      premake: manager?.premake,
    };
  }
  const day = BigInt(DAY_MS) * 1000n;
  const local =
    !holdsWallClock(type) && last.to % day !== 0n && wallClockAt(last.to, serverZone) % day === 0n;
  const zone = local ? serverZone : "UTC";
  const interval = formatDuration(parseInterval(manager?.interval ?? intervalOf(last, zone)));
  const fields = {
    parent: branch.name.name,
    ...timeGrid(parseInterval(interval), zone).nameFields(last.from),
  };
  const pattern = NAME_PATTERNS.find((each) => fillPattern(each, fields) === last.name.name);
  if (pattern !== "{parent}_p{yyyy}{mm}{dd}") naming.partitionName ??= pattern;
  const premake =
    manager?.premake ??
    Math.min(30, Math.max(1, ranges.filter(({ from }) => from > server.now).length));
  return { type: "time", column, interval, premake, timeZone: local ? zone : undefined, encoding };
}

function intervalOf({ from, to }: KeyRange, zone: string): string {
  const milliseconds = Number(wallClockAt(to, zone) - wallClockAt(from, zone)) / 1000;
  const months = Math.round(milliseconds / (30.44 * DAY_MS));
  const dayOfMonth = (key: bigint): number =>
    new Date(Number(wallClockAt(key, zone) / 1000n)).getUTCDate();
  return months > 0 && dayOfMonth(from) === 1 && dayOfMonth(to) === 1
    ? `${months} months`
    : formatMilliseconds(Math.max(1000, Math.round(milliseconds / 1000) * 1000));
}
