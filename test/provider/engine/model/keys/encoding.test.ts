import fc from "fast-check";
import { expect, test } from "vitest";
import { installCatalog } from "../../../../../provider/engine/database/install-catalog";
import { builtInCodec, isBuiltIn } from "../../../../../provider/engine/model/keys/encoding";
import { timeGrid } from "../../../../../provider/engine/model/keys/grid";
import { encodingSchema } from "../../../../../provider/engine/model/spec/encoding-spec";
import { parseInterval } from "../../../../../provider/engine/model/spec/interval";
import { withDatabase } from "../../../../../provider/engine/operations/connect";
import { seeded } from "../../../../support/arbitraries";
import { KEY_FUNCTIONS, TIME_KEYS } from "../../../../support/encodings";
import { createDatabase } from "../../../../support/test-database";

const ENCODED = Object.values(TIME_KEYS).flatMap(([type, { encoding }, value]) =>
  encoding ? { type, value, encoding: encodingSchema.parse(encoding) } : [],
);

async function catalog() {
  const db = await createDatabase();
  await withDatabase(db.url, installCatalog);
  await db.query(KEY_FUNCTIONS);
  return db;
}

test("in every encoding, a value lies between the bounds of its time's cell, which meet those of the next", async () => {
  const db = await catalog();
  const times = fc.integer({ min: Date.UTC(2016, 0, 1), max: Date.UTC(2036, 0, 1) });
  const widths = fc.constantFrom("1 second", "1 hour", "1 day", "1 week", "1 month", "1 year");
  const property = fc.asyncProperty(
    fc.constantFrom(...ENCODED),
    times,
    widths,
    fc.integer({ min: -1, max: 1 }),
    async ({ type, value, encoding }, time, width, nudge) => {
      const narrowest = { yyyymmdd: /day|week|month|year/, yyyymm: /month|year/ }[encoding] ?? /./;
      const grid = timeGrid(parseInterval(narrowest.test(width) ? width : "1 month"), "UTC");
      // At, just before, or well within the start of a cell.
      const key =
        nudge === 1
          ? BigInt(time) * 1000n
          : grid.cellAt(BigInt(time) * 1000n).from + BigInt(nudge) * 1000n;
      const { from, to } = grid.cellAt(key);
      const [row] = await db.query(
        `SELECT low, high, own::text, low::${type} <= own AND own < high::${type} AS within,
         ARRAY[pgpartition.parse_key($1, low), pgpartition.parse_key($1, high), pgpartition.parse_key($1, own::text)]::text[] AS keys,
         ${isBuiltIn(encoding) ? builtInCodec(encoding).decodeSql("own") : "NULL"}::text AS by_query
       FROM pgpartition.encode_key($1, $2) low, pgpartition.encode_key($1, $3) high,
         (SELECT (${value.replaceAll("$time", "$4::timestamptz")})::${type}) given (own)`,
        [encoding, String(from), String(to), new Date(Number(key / 1000n)).toISOString()],
      );
      const [low, high, own] = row.keys.map((each) => BigInt(each.replace(/\.0*$/, "")));
      expect([row.within, low, high, grid.cellAt(own).from]).toEqual([true, from, to, from]);
      if (!isBuiltIn(encoding)) return;
      const codec = builtInCodec(encoding);
      expect([
        codec.encode(from),
        codec.encode(to),
        codec.decode(row.own),
        BigInt(row.by_query.replace(/\.0*$/, "")),
      ]).toEqual([row.low, row.high, own, own]);
    },
  );
  await fc.assert(property, seeded(400));
});

test.each([
  ["yyyymmdd", "20250932", "2025-10-01T00:00:00.000Z"],
  ["yyyymmdd", "20251300", "2026-01-01T00:00:00.000Z"],
  ["yyyymmdd", "20260000", "2026-01-01T00:00:00.000Z"],
  ["yyyymm", "202513", "2026-01-01T00:00:00.000Z"],
  ["ulid", "01K", "2025-07-12T18:57:36.768Z"],
  ["ulid", "01IZ", "2024-06-10T02:35:18.400Z"],
] as const)(
  "in %s, the bound %s, which is no valid value, stands for the next that is",
  async (encoding, bound, time) => {
    const db = await catalog();
    const inSql = await db.value(`SELECT pgpartition.parse_key('${encoding}', '${bound}') / 1000`);
    const inTypeScript = builtInCodec(encoding).decode(bound) / 1000n;
    expect([inSql, inTypeScript].map((each) => new Date(Number(each)).toISOString())).toEqual([
      time,
      time,
    ]);
  },
);
