import { estimatedRows, totalBytes } from "../../../inspect/questions/storage-questions";
import type { Shape } from "../../../model/snapshot/shape";
import { call } from "../../../model/sql/call";
import { identifier, literal, qualified, regclass } from "../../../model/sql/quote";
import type { Lock } from "../../../model/step/lock";
import { job, type Step, tablesCreatedBy } from "../../../model/step/step";
import { count, formatBytes } from "../../../model/text";
import { descendants } from "../../tree/partitions";
import { type ConversionContext, convertStep, nameBeside } from "./conversion-context";
import { beginConversion, enterPhase, holdReplaced, updateConversion } from "./conversion-record";
import { createIndexCopySql, dropIndexSql, indexCopyName, rowKeyOf } from "./index-copies";
import { createTargetSql, layOutTarget } from "./make-target";
import { swapStep } from "./swap";

const startCapture = (table: string, key: readonly string[], mirror: boolean): string =>
  `SELECT pgpartition.start_capture(${literal(table)}, ARRAY[${key.map(literal).join(", ")}], ${mirror})`;

const setCapture = (table: string, mirror: boolean): string =>
  `SELECT pgpartition.set_capture(${literal(table)}, ${mirror})`;

/** All that is left of a copy, from the phase that it is in. */
export function planCopy(context: ConversionContext): Step[] {
  const { table, conversion, options } = context;
  const phase = conversion?.phase ?? "preparing";
  if (phase === "mirroring" && options.cutover === "hold") return [];
  const name = qualified(table);
  const layout =
    phase === "copying"
      ? []
      : layOutTarget(context, phase === "preparing" ? "the rows" : undefined);
  const catchUp = job(
    "convert",
    "apply the writes that came meanwhile",
    [call("catch_up", table)],
    { headline: "" },
  );
  const compare = job("convert", "compare the contents", [
    call("catch_up", table),
    call("compare_contents", table),
  ]);
  const end =
    options.cutover === "hold"
      ? convertStep("hold: keep the copy in step, and do not swap", {
          preparation: [call("catch_up", table)],
          locks: [pauseWrites(context)],
          statements: [call("catch_up", table), setCapture(name, true)],
          bookkeeping: [enterPhase(table, "mirroring")],
          readsRows: true,
          replans: true,
        })
      : swap(context, layout);
  const finish = [...buildIndexes(context), catchUp, compare, end];

  if (phase === "preparing") return [...start(context, layout), ...backfill(context), ...finish];
  if (phase === "copying") return [...backfill(context), ...finish];
  if (phase === "indexing") return [...layout, ...finish];
  const resume = convertStep("resume the conversion", {
    headline: "",
    locks: [pauseWrites(context)],
    statements: [setCapture(name, false)],
    bookkeeping: [
      updateConversion(table, `phase = 'indexing', signature = ${literal(context.signature)}`),
    ],
    replans: true,
  });
  return [resume, ...layout, ...finish];
}

function pauseWrites({ table, relation }: ConversionContext): Lock {
  return { table, mode: "SHARE ROW EXCLUSIVE", subtree: relation.partitions.length > 0 };
}

function start(context: ConversionContext, layout: readonly Step[]): Step[] {
  const { table, targetName: target, signature, shape, conversion, bookkeeping } = context;
  const create = convertStep(`create ${qualified(target)} to copy into`, {
    preparation: createTargetSql(context),
    bookkeeping: [
      ...bookkeeping.start,
      beginConversion(table, { method: "copy", phase: "preparing", signature, target }),
    ],
    creates: { schema: target.schema, tables: 1 },
  });
  const capture = convertStep("capture the writes", {
    locks: [pauseWrites(context)],
    statements: [startCapture(qualified(table), rowKeyOf(shape) ?? [], false)],
    bookkeeping: [enterPhase(table, "copying")],
  });
  return [...(conversion ? [] : [create]), ...layout, capture];
}

function backfill({ table, relation, options, ask }: ConversionContext): Step[] {
  const [rows = 0, bytes = 0] = [ask(estimatedRows(relation.oid)), ask(totalBytes(relation.oid))];
  return [
    job("convert", "divide the table into batches", [call("plan_batches", table)], {
      headline: "",
    }),
    {
      run: "backfill",
      kind: "convert",
      summary: `copy about ${count(rows, "row")}, which takes about ${formatBytes(bytes)} of extra disk`,
      statement: `SELECT * FROM pgpartition.copy_batch(${literal(qualified(table))})`,
      workers: options.parallel,
      rowsPerSecond: options.rowsPerSecond,
    },
    // A row that moved during the copy may be there twice until this has run.
    job(
      "convert",
      "apply the writes that came during the copy",
      [call("assert_copied", table), call("catch_up", table)],
      { headline: "", bookkeeping: [enterPhase(table, "indexing")], replans: true },
    ),
  ];
}

/** After a swap that kept the original, the copies are that table's own indexes. */
function sideOf({ target }: ConversionContext): "new" | "old" {
  return target?.shape?.indexes.some(({ name }) => name.endsWith("_old")) ? "old" : "new";
}

/** Gives the target the source's indexes, and any check or default that the source has gained. */
function buildIndexes(context: ConversionContext): Step[] {
  const { indexCopies, targetName, target, shape, options } = context;
  const wanted = indexCopies.map((copy) => ({
    copy,
    name: indexCopyName(copy.source, sideOf(context)),
  }));
  const has = target?.shape?.indexes ?? [];
  const missing = wanted.filter(({ name }) => !has.some((index) => index.name === name));
  const sql = (constraints: boolean): string[] =>
    missing
      .filter(({ copy }) => (copy.constraint !== undefined) === constraints)
      .map(({ copy, name }) => createIndexCopySql(copy, name, targetName));
  const alone = [
    ...has
      .filter((index) => !wanted.some(({ name }) => name === index.name))
      .map((index) => dropIndexSql(index, targetName)),
    ...(target?.shape ? followChanges(shape, target.shape) : []).map(
      (change) => `ALTER TABLE ${qualified(targetName)} ${change}`,
    ),
    ...sql(true),
  ];
  const headline = missing.length === 1 ? "build 1 index" : `build ${missing.length} indexes`;
  const steps = [
    job("convert", "build the keys", alone, { headline }),
    job("convert", "build the indexes", sql(false), { headline, workers: options.parallel }),
  ].filter(({ statements }) => statements.length > 0);
  return steps.map((each) => ({ ...each, replans: each === steps.at(-1) && missing.length > 0 }));
}

function followChanges(source: Shape, target: Shape): string[] {
  const checksOf = ({ constraints }: Shape, other: Shape): Shape["constraints"] =>
    constraints.filter(
      ({ kind, name }) => kind === "check" && !other.constraints.some((each) => each.name === name),
    );
  return [
    ...checksOf(target, source).map(({ name }) => `DROP CONSTRAINT ${identifier(name)}`),
    ...checksOf(source, target).map(
      ({ name, definition }) => `ADD CONSTRAINT ${identifier(name)} ${definition}`,
    ),
    ...source.columns
      .filter((column) =>
        target.columns.some(
          (each) =>
            each.name === column.name &&
            each.type === column.type &&
            each.default !== column.default,
        ),
      )
      .map(
        (column) =>
          `ALTER ${identifier(column.name)} ${column.default ? `SET DEFAULT ${column.default}` : "DROP DEFAULT"}`,
      ),
  ];
}

function swap(context: ConversionContext, layout: readonly Step[]): Step {
  const { table, indexCopies, target, options, shape } = context;
  const oldName = nameBeside(context, "original");
  const side = sideOf(context);
  const key = rowKeyOf(shape) ?? [];
  const added =
    indexCopies.find(
      ({ source }) =>
        source.unique && source.keys.map(({ column }) => column).join() === key.join(),
    )?.added ?? [];
  const turned = `source = ${regclass(table)}, target = ${regclass(oldName)}, source_columns = pgpartition.column_fingerprint(${regclass(table)})`;
  return swapStep(context, {
    oldName,
    partitions: (target ? descendants(target).length : 0) + tablesCreatedBy(layout),
    preparation: [call("hand_over_held", table, context.targetName), call("catch_up", table)],
    first: [call("finish_copy", table)],
    indexes: indexCopies.map(({ source, definition }) => ({
      name: source.name,
      copy: indexCopyName(source, side),
      retired: indexCopyName({ name: source.name, definition }, side === "new" ? "old" : "new"),
    })),
    then: [],
    last: [
      updateConversion(table, turned),
      ...(options.keepOriginal
        ? [startCapture(qualified(table), [...key, ...added], true)]
        : [holdReplaced(oldName, context.spec ?? context.record?.spec)]),
    ],
    keepsKeys: false,
  });
}
