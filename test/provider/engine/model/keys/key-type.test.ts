import { expect, test } from "vitest";
import { formatKey, parseKey } from "../../../../../provider/engine/model/keys/key-type";
import { createDatabase } from "../../../../support/test-database";

test("keys are read and written as PostgreSQL means them", async () => {
  const db = await createDatabase();
  const times = [
    "2026-12-18 01:02:03.000450",
    "1969-12-31 23:59:59.999999",
    "0044-03-15 12:00 BC",
    "0099-01-01",
    "12026-01-01",
  ];
  for (const type of ["date", "timestamp", "timestamptz"]) {
    for (const time of times) {
      const [{ text, micros }] = await db.query(
        `SELECT $1::${type}::text AS text, trunc(extract(epoch FROM $1::${type}) * 1e6)::text AS micros`,
        [time],
      );
      expect(parseKey(type, text)).toBe(BigInt(micros));
      expect(formatKey(type, BigInt(micros))).toBe(text);
    }
    expect(formatKey(type, parseKey(type, "-infinity"))).toBe("-infinity");
  }
});
