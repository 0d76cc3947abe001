import { otherManagerOf } from "../inspect/questions/other-managers";
import { readBound, type Value, valuesOf } from "../model/keys/bound";
import { isIntegerKey, keyTypeOf } from "../model/keys/key-type";
import { DEFAULT_NAME_PATTERN } from "../model/keys/partition-name";
import type { Branch } from "../model/snapshot/relation";
import { isRolling, levelsOf } from "../model/spec/layout-spec";
import { rollingArgs } from "./declared-args";
import { inferRolling } from "./infer-rolling";
import type { Args, Inference } from "./inference";

export interface InferredLayout {
  readonly layout: Args;
  readonly partitionName?: string;
}

const plain = (value: Value): string | null =>
  value === "NULL" ? null : typeof value === "string" ? value : value.text;

/** The name that a partition is declared under. */
export function labelOf(parent: Branch, { name: { name } }: Branch): string {
  const label = name.startsWith(`${parent.name.name}_`)
    ? name.slice(parent.name.name.length + 1)
    : name;
  return label === "" || label === "default" ? name : label;
}

/** Nothing if no layout describes the level. A note then says why. */
export function inferLayout(
  inference: Inference,
  branch: Branch,
  depth = 0,
): InferredLayout | undefined {
  const own = inferLevel(inference, branch, depth);
  const partitions = branch.partitions
    .filter(({ bound }) => bound !== "DEFAULT")
    .toSorted((one, other) => one.oid - other.oid);
  if (!own) return undefined;
  const rolls = ["time", "integer"].includes(own.layout.type as string);
  // Below a level that rolls, all but the newest partition are history.
  const models = (rolls ? partitions.slice(-1) : partitions).toReversed();
  const divided = models.filter(({ partitioning }) => partitioning);
  const [newest, ...others] = divided;
  if (!newest) return own;
  const below = inferLayout(inference, newest, depth + 1);
  if (!below) return undefined;
  const quiet = { ...inference, note: () => undefined };
  const essence = (layout?: Args): string =>
    JSON.stringify({ ...layout, premake: undefined, start: undefined });
  const unlike = others.find(
    (each) => essence(inferLayout(quiet, each, depth + 1)?.layout) !== essence(below.layout),
  );
  if (divided.length < models.length) {
    inference.note(
      `Only some partitions of ${branch.name.name} are partitioned in turn, which one layout cannot say. Nothing is made below them: whatever does that now has to go on.`,
    );
    return own;
  }
  if (unlike)
    inference.note(
      `${unlike.name.name} is divided otherwise than ${newest.name.name}, whose layout it gets from now on.`,
    );
  return {
    layout: { ...own.layout, subpartitionBy: below.layout },
    partitionName: own.partitionName ?? below.partitionName,
  };
}

function inferLevel(
  inference: Inference,
  branch: Branch,
  depth: number,
): InferredLayout | undefined {
  const { ask, note, record, table } = inference;
  const declared = levelsOf(record?.spec?.layout)[depth];
  if (isRolling(declared)) return { layout: rollingArgs(declared) };
  const { strategy, key = [] } = branch.partitioning ?? {};
  const partitions = branch.partitions
    .filter(({ bound }) => bound !== "DEFAULT")
    .toSorted((one, other) => one.oid - other.oid);
  const bounds = partitions.map((each) => ({
    label: labelOf(branch, each),
    bound: readBound(each.bound),
  }));
  const mayRoll = !declared && (strategy === "range" || otherManagerOf(ask, branch.name, table));
  const rolling = mayRoll ? inferRolling(inference, branch) : undefined;
  if (rolling)
    return {
      ...rolling,
      partitionName:
        rolling.partitionName === DEFAULT_NAME_PATTERN ? undefined : rolling.partitionName,
    };

  const columns = key.flatMap(({ column, expression }) =>
    expression === undefined ? (column ?? []) : [],
  );
  const leaveOut = (why: string): InferredLayout | undefined => {
    note(`${branch.name.name} ${why}`);
    return undefined;
  };
  if (bounds.length === 0 && (strategy !== "list" || branch.partitions.length === 0))
    return leaveOut(
      "has no partition to go by, so it is left out. Declare it by hand: until then it has no partition for any row.",
    );
  if (columns.length < key.length)
    return leaveOut(
      "is partitioned by an expression, which only the layouts time and integer can have, so it is left out.",
    );
  if (strategy === "hash") {
    const moduli = new Set(bounds.map(({ bound }) => (bound.kind === "hash" ? bound.modulus : 0)));
    return moduli.size === 1
      ? { layout: { type: "hash", columns, modulus: [...moduli][0] } }
      : leaveOut("has partitions of several moduli, so it is left out.");
  }
  if (strategy === "list") {
    const type = keyTypeOf(key[0]?.type ?? "");
    if (!declared && type && bounds.every(({ bound }) => valuesOf(bound).length === 1))
      note(
        `Only the values of ${branch.name.name} that are listed get partitions. If new ones keep coming, add auto: { max }${isIntegerKey(type) ? `, or use the layout "integer" with interval: 1` : ""}.`,
      );
    const lists = bounds.map(({ label, bound }) => [label, valuesOf(bound).map(plain)]);
    return {
      layout: {
        type: "list",
        column: columns[0],
        partitions: Object.fromEntries(lists),
        auto: declared?.type === "list" ? declared.auto : undefined,
      },
    };
  }
  if (!declared)
    note(
      `The ranges of ${branch.name.name} follow no time or integer interval that could be found, so they are listed, and none is made ahead.`,
    );
  const ranges = bounds.flatMap(({ label, bound }) =>
    bound.kind === "range"
      ? { name: label, from: bound.from.map(plain), to: bound.to.map(plain) }
      : [],
  );
  return { layout: { type: "range", columns, partitions: ranges } };
}

/** For a set that is partitioned by inheritance, which has only its manager's word. */
export function inheritedLayout({
  relation,
  ask,
  table,
  serverZone,
}: Inference): InferredLayout | undefined {
  const { column, interval, premake, encoding } = otherManagerOf(ask, table) ?? {};
  const type = keyTypeOf(relation.columns.find((each) => each.column === column)?.type ?? "");
  const isInteger = type !== undefined && isIntegerKey(type) && !encoding;
  const timeZone = isInteger || serverZone === "UTC" ? undefined : serverZone;
  return interval
    ? {
        layout: {
          type: isInteger ? "integer" : "time",
          column,
          interval,
          premake,
          timeZone,
          encoding,
        },
      }
    : undefined;
}
