import { ownRowsWhere } from "../../../inspect/questions/row-questions";
import { heapBytes } from "../../../inspect/questions/storage-questions";
import { shortKey } from "../../../model/describe/format";
import { PgPartitionError } from "../../../model/error";
import { operatorOf } from "../../../model/keys/bound";
import { MINUTE_MS } from "../../../model/keys/duration";
import { formatBound, type PartitionKey } from "../../../model/keys/key-type";
import { fitName } from "../../../model/keys/partition-name";
import { levelsOf, type RollingLayout } from "../../../model/spec/layout-spec";
import { call } from "../../../model/sql/call";
import { identifier, literal, qualified, type QualifiedName } from "../../../model/sql/quote";
import { combine, type Work } from "../../../model/step/plan";
import { count } from "../../../model/text";
import { assertKeysFit } from "../../layout/check-layout";
import { inheritSql } from "../../rules/inheritance";
import { moveMs, scanMs } from "../../rules/pause";
import { throughGate } from "../../steps/gate";
import { resetSenders } from "../../steps/reset-senders";
import { partitionKeyOf } from "../../tree/keys";
import { plannedPartition } from "../../tree/partitions";
import {
  type AttachedTable,
  BOUNDARY_CHECK,
  inheritanceChildren,
  wholeTable,
} from "./attached-tables";
import { boundaryOf, lapseFunction } from "./boundary-checks";
import { type ConversionContext, convertStep, nameBeside } from "./conversion-context";
import { beginConversion, updateConversion } from "./conversion-record";
import { fitIndexes } from "./fit-indexes";
import { createIndexCopySql, indexCopyName, rowKeyOf } from "./index-copies";
import { createTargetSql, layOutTarget } from "./make-target";
import { retyped } from "./obstacles";
import { swapStep } from "./swap";

const ATTACH_MS = 1;

/** No row is copied: the table, or each table that inherits from it, becomes a partition. */
export function planAttach(context: ConversionContext, layout: RollingLayout): Work {
  const { table, relation, dependents, ask, conversion, options, signature } = context;
  assertKeysFit({ ...context, layouts: levelsOf(layout) });
  const [changed] = retyped(context);
  if (changed)
    throw new PgPartitionError(
      "refused",
      `Column "${changed.name}": "attach" cannot change its type. Declare it as ${changed.type}, or use method: "copy".`,
    );
  const key = partitionKeyOf(context, layout) ?? { column: layout.column, type: "timestamptz" };
  const inherited = dependents.children.length > 0;
  const windowMs = Math.ceil(10 * MINUTE_MS + 50 * scanMs(ask(heapBytes(relation.oid)) ?? 0));
  const members = inherited
    ? inheritanceChildren(context, layout, key)
    : [wholeTable(context, layout, key, 2 * windowMs)];

  const begin = convertStep("begin the conversion", {
    headline: "",
    bookkeeping: [
      ...context.bookkeeping.start,
      beginConversion(table, { method: "attach", phase: "preparing", signature }),
    ],
  });
  const builds = members.flatMap((member) => fitIndexes(context, member).builds);
  const early = [
    ...(conversion ? [] : [begin]),
    ...builds.map((each) => ({ ...each, replans: each === builds.at(-1) })),
  ];
  if (options.cutover === "hold") return combine({ steps: early });
  // Its partitions begin at a boundary that has moved on since.
  if (conversion?.target) {
    const stale = convertStep("drop what an earlier attempt prepared", {
      preparation: [throughGate(conversion.target, "empty")],
      bookkeeping: [updateConversion(table, "target = NULL")],
      replans: true,
    });
    return combine({ steps: [stale] });
  }
  const { steps, warnings } = cutOver(context, members, key);
  return combine({ steps: [...early, ...steps], warnings });
}

function cutOver(
  context: ConversionContext,
  members: readonly AttachedTable[],
  key: PartitionKey,
): Work {
  const { table, targetName, indexCopies, dependents } = context;
  const inherited = dependents.children.length > 0;
  const oldName = nameBeside(context, inherited ? "leftover" : "history");
  const boundary = members.at(-1)?.to;
  const create = convertStep(`create ${qualified(targetName)} to take its place`, {
    headline: "",
    preparation: [
      ...createTargetSql(context),
      ...indexCopies.map((copy) =>
        createIndexCopySql(copy, indexCopyName(copy.source, "new"), targetName),
      ),
    ],
    bookkeeping: [updateConversion(table, `target = ${literal(qualified(targetName))}`)],
    creates: { schema: table.schema, tables: 1 },
  });
  const layout = layOutTarget(
    context,
    boundary,
    members.map((each) => plannedPartition(each.name, formatBound(key.type, each))),
  );
  const fences = members.map((member) => boundaryOf(member, key));
  const undo = fences.map(({ lift }) => lift);
  const checks = fences
    .flatMap(({ raise }) => raise)
    .map((each) => ({ ...each, headline: "check that the rows lie within their bounds", undo }));
  const leftover = inherited ? leftoverRows(context, oldName) : undefined;
  const nameOf = (member: AttachedTable): string => qualified(inherited ? member.name : oldName);
  const carriedTriggers = dependents.items.filter(
    ({ kind, routes }) => kind === "trigger" && !routes,
  );

  const swap = swapStep(context, {
    oldName,
    // What the table had, its history has from it.
    preparation: [inheritSql(targetName, table), call("copy_marks", targetName, table)],
    // From PostgreSQL 17, a table with an identity of its own cannot be attached.
    keepsIdentity: inherited || context.server.version < 17,
    partitions: members.length + layout.length,
    first: [
      ...fences.map(({ trust }) => trust),
      ...dependents.children.map(
        ({ name }) => `ALTER TABLE ${qualified(name)} NO INHERIT ${qualified(table)}`,
      ),
      ...(inherited ? members : []).flatMap(({ name }) =>
        carriedTriggers.map(
          (trigger) => `DROP TRIGGER IF EXISTS ${identifier(trigger.name)} ON ${qualified(name)}`,
        ),
      ),
    ],
    indexes: indexCopies.map(({ source }) => ({
      name: source.name,
      copy: indexCopyName(source, "new"),
      retired: fitName(`${oldName.name}_${source.name}`),
    })),
    then: [
      ...members.flatMap((member) => [
        ...fitIndexes(context, member, inherited ? undefined : oldName).promotions,
        `ALTER TABLE ${qualified(table)} ATTACH PARTITION ${nameOf(member)} ${formatBound(key.type, member)}`,
        call("lift_fence", nameOf(member), BOUNDARY_CHECK),
      ]),
      ...resetSenders(context),
      `DROP FUNCTION IF EXISTS ${lapseFunction(table)}`,
      ...(leftover?.statements ?? []),
    ],
    last: [
      updateConversion(
        table,
        `source = ${literal(qualified(table))}, target = ${inherited ? literal(qualified(oldName)) : "NULL"}`,
      ),
    ],
    keepsKeys: !inherited,
    extraMs: members.length * ATTACH_MS + (leftover?.pauseMs ?? 0),
    undo,
  });
  const placeless = dependents.children.filter(
    ({ oid }) => !members.some((member) => member.oid === oid),
  );
  const headline = inherited
    ? `attach ${count(members.length, "child table")}`
    : `attach the table as ${qualified(oldName)}, for keys before ${shortKey(key.type, boundary ?? 0n)}`;
  return combine({
    steps: [create, ...layout, ...checks, { ...swap, headline }],
    warnings: [
      ...(leftover?.warnings ?? []),
      ...placeless.map(
        ({ name }) =>
          `${qualified(name)} is empty and has no CHECK that gives its range, so it is left as a table of its own.`,
      ),
    ],
  });
}

/** Rows in the parent itself move into the table, but for any whose key a child has too. */
function leftoverRows(
  { table, shape, ask, relation }: ConversionContext,
  oldName: QualifiedName,
): { statements: string[]; pauseMs: number; warnings: string[] } {
  const key = rowKeyOf(shape);
  const sameKey = (row: string): string =>
    (key ?? [])
      .map((name) => {
        const equals = operatorOf(
          relation.columns.find(({ column }) => column === name) ?? {},
          "=",
        );
        return `child.${identifier(name)} ${equals} ${row}.${identifier(name)}`;
      })
      .join(" AND ");
  const texts = shape.columns.map(({ name }) => `${identifier(name)}::text`).join(", ");
  const children = `${qualified(table)} child WHERE child.tableoid <> ${relation.oid}`;
  const inChild = key
    ? `EXISTS (SELECT FROM ${children} AND ${sameKey("own")})`
    : `(${texts}) IN (SELECT ${texts} FROM ${children})`;
  const rows = ask(ownRowsWhere(table, "true")) ?? 0;
  const duplicates = rows > 0 ? (ask(ownRowsWhere(table, inChild)) ?? 0) : 0;
  const fate = key
    ? `They stay in ${qualified(oldName)}, since the key cannot be there twice`
    : "The table keeps both";
  const unmatched = `NOT EXISTS (SELECT FROM ${qualified(table)} child WHERE ${sameKey("candidate")})`;
  return {
    statements: [
      call("take_rows", oldName, key && duplicates > 0 ? unmatched : "true"),
      call("put_rows", table),
    ],
    pauseMs: moveMs(rows, relation),
    warnings:
      duplicates > 0
        ? [
            `Of the rows in ${qualified(table)} itself, ${duplicates} ${key ? "duplicate the key of" : "duplicate"} a row in a child. ${fate}.`,
          ]
        : [],
  };
}
