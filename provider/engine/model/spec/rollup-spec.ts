import { z } from "zod";
import { InvalidArguments, type Problem } from "../error";
import { type Duration, formatDuration } from "../keys/duration";
import { type Merge, readAggregate, readFragment } from "../sql/fragment";
import { qualified, type QualifiedName, sameName } from "../sql/quote";
import { name, strictObject, text } from "./fields";
import { interval } from "./interval";
import { parseArgs } from "./parse-args";
import { tableNameSchema } from "./table-spec";

/** The catalog stores this as JSON, so a change to it needs a migration. */
export interface RollupSpec {
  readonly source: QualifiedName;
  readonly into: QualifiedName;
  readonly bucket: Duration;
  readonly bucketColumn: string;
  readonly groupBy: readonly string[];
  /** `merge` is how two results for the same bucket are combined, if they can be. */
  readonly aggregates: readonly {
    readonly name: string;
    readonly sql: string;
    readonly merge?: Merge;
  }[];
}

export const rollupSchema = strictObject({
  source: tableNameSchema,
  into: tableNameSchema,
  bucket: interval,
  bucketColumn: name.default("bucket"),
  groupBy: z.array(name).default([]),
  aggregates: z
    .record(name, text)
    .refine(
      (given) => Object.keys(given).length > 0,
      `is empty. Add one, as in { hits: "count(*)" }.`,
    ),
});

export function checkRollupFields(args: unknown): void {
  parseArgs(rollupSchema, args);
}

export async function parseRollupSpec(args: unknown): Promise<RollupSpec> {
  const parsed = parseArgs(rollupSchema, args);
  const problems: Problem[] = [];
  const aggregates = [];
  for (const [column, sql] of Object.entries(parsed.aggregates).sort(([one], [other]) =>
    one < other ? -1 : 1,
  )) {
    const fragment = await readFragment("expression", sql);
    if (fragment.valid)
      aggregates.push({ name: column, sql: `(${sql})`, merge: await readAggregate(sql) });
    else
      problems.push({
        path: ["aggregates", column],
        message: `is not one SQL expression: ${fragment.reason}. Give one aggregate, as in "count(*)".`,
      });
  }
  const spec = { ...parsed, aggregates };
  const twice = columnsOf(spec).find((column, at, all) => all.indexOf(column) !== at);
  if (twice !== undefined)
    problems.push({
      path: [],
      message: `"${twice}" names two of bucketColumn, groupBy and aggregates. Rename one.`,
    });
  if (sameName(spec.source, spec.into))
    problems.push({ path: ["into"], message: "is the source itself. Name another table." });
  if (problems.length > 0) throw new InvalidArguments(problems);
  return spec;
}

export function columnsOf({ bucketColumn, groupBy, aggregates }: RollupSpec): string[] {
  return [bucketColumn, ...groupBy, ...aggregates.map((each) => each.name)];
}

export function describeRollup({ into, bucket, groupBy }: RollupSpec): string {
  return `roll up into ${qualified(into)} by ${[formatDuration(bucket), ...groupBy].join(", ")}`;
}
