import { readSqlFile } from "../../database/sql-files";
import { PgPartitionError } from "../../model/error";
import type { FunctionsEncoding } from "../../model/keys/encoding";
import { formatKey } from "../../model/keys/key-type";
import type { Ask, Blame, Question } from "../../model/snapshot/question";
import type { KeyColumn } from "../../model/snapshot/relation";
import { identifier, literal } from "../../model/sql/quote";
import { rowsOf } from "../sql/json-rows";

// What only the database can tell about a partition key.

const KEY_SEQUENCE = readSqlFile("queries", "key-sequence.sql");

/** What the next insert gets from the sequence of a column, if it has one. */
export function nextInSequence(ask: Ask, root: number, column: string): bigint | undefined {
  const [sequence] =
    ask(
      rowsOf<{ name: string; increment: number }>(`
        SELECT found.*
        FROM (SELECT ${root}::oid, ${literal(column)}::name) asked (root, key_name), LATERAL (${KEY_SEQUENCE}) found`),
    ) ?? [];
  return (
    sequence &&
    ask({
      sql: `SELECT (last_value::numeric + is_called::integer * ${sequence.increment})::text FROM ${sequence.name}`,
      decode: (next: string) => BigInt(next),
    })
  );
}

const blaming =
  (field: string, remedy: string): Blame =>
  (complaint, namesMissingObject) =>
    new PgPartitionError(
      namesMissingObject ? "missing" : "invalid",
      `partitionBy.${field}: ${complaint}. ${remedy}`,
    );

/** For a domain, the type beneath it. */
export function typeOfExpression(
  expression: string,
  columns: readonly KeyColumn[],
  schema: string,
): Question<string> {
  const row = columns.map(
    ({ column = "", type }) => `CAST(NULL AS ${type}) AS ${identifier(column)}`,
  );
  return {
    sql: `SELECT pg_catalog.pg_typeof(COALESCE((SELECT (${expression}) FROM (SELECT ${row.join(", ")}) sample LIMIT 0), NULL))::text`,
    declared: { schema, blame: blaming("expression", "Correct the SQL.") },
  };
}

export interface KeyFunctions {
  readonly encoder: string;
  readonly decoder: string;
  /** The schema whose names they see. */
  readonly schema: string;
}

export function keyFunctionsOf(encoding: FunctionsEncoding): KeyFunctions {
  const [, encoder = "", decoder = ""] = encoding.split(":");
  const [, quoted, plain = ""] = /^(?:"([^"]+)"|([^.]+))/.exec(decoder) ?? [];
  return { encoder, decoder, schema: quoted ?? plain.toLowerCase() };
}

export const timeByDecoder = ({ decoder }: KeyFunctions, value: string): string =>
  `floor(extract(epoch FROM ${decoder}(${value})::timestamptz) * 1000000)`;

const declaredBy = ({ schema }: KeyFunctions): Question<never>["declared"] => ({
  schema,
  blame: blaming(
    "encoding",
    "encode has to take a timestamptz and give a key, and decode the reverse.",
  ),
});

export function decoderArgument(functions: KeyFunctions): Question<string> {
  return {
    sql: `SELECT format_type(proargtypes[0], -1) FROM pg_proc WHERE oid = ${literal(functions.decoder)}::regproc::oid`,
    declared: declaredBy(functions),
  };
}

/** Each value as text, with the time that it decodes to: first those of `keys`, and then `printed`. */
export function translations(
  functions: KeyFunctions,
  keys: readonly bigint[],
  printed: readonly string[],
  argumentType: string,
): Question<[value: string | null, time: string | null][]> {
  const rows = [
    ...keys.map((key) => `${functions.encoder}(${literal(formatKey("timestamptz", key))})::text`),
    ...printed.map(literal),
  ].map((value, at) => `(${at}, ${value})`);
  return {
    sql: `ARRAY(
      SELECT pg_catalog.json_build_array(value, ${timeByDecoder(functions, `value::${argumentType}`)}::text)
      FROM (VALUES ${rows.join(", ")}) given (place, value)
      ORDER BY place)`,
    declared: declaredBy(functions),
  };
}

/** Some languages sort a letter out of turn, or two as one: Lithuanian Y, Czech CH, Danish AA. */
export function sortsLikeUlids(collation = `"default"`): Question<boolean> {
  return {
    sql: `
      SELECT array_agg(pair ORDER BY pair COLLATE ${collation}) = array_agg(pair ORDER BY pair COLLATE "C")
      FROM string_to_table('0123456789ABCDEFGHJKMNPQRSTVWXYZ', NULL) first,
        string_to_table('09AHSZ', NULL) second,
        concat(first, second) pair`,
  };
}
