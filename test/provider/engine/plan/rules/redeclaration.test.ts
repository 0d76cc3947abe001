import { expect, test } from "vitest";
import { installCatalog } from "../../../../../provider/engine/database/install-catalog";
import { parsePolicySpec } from "../../../../../provider/engine/model/spec/policy-spec";
import { parseTableSpec } from "../../../../../provider/engine/model/spec/table-spec";
import { isStoredAs } from "../../../../../provider/engine/model/stored-json";
import { withDatabase } from "../../../../../provider/engine/operations/connect";
import { expiryInputs } from "../../../../../provider/engine/plan/rules/redeclaration";
import { events } from "../../../../support/tables";
import { createDatabase } from "../../../../support/test-database";

const POLICIES = [{ keep: "3 days" }, { keepPartitions: 3 }, { maxSize: "1 GB" }];

test.each([
  ["premake", [{ premake: 9 }], [false, false, false]],
  ["lockTimeout", [{}, { lockTimeout: "1 second" }], [false, false, false]],
  ["start", [{ start: "2020-01-01" }], [false, true, false]],
  ["indexes", [{}, { indexes: [{ name: "notes", columns: ["note"] }] }], [false, false, true]],
  ["interval", [{ interval: "1 week" }], [true, true, true]],
  ["timeZone", [{ timeZone: "Asia/Tokyo" }], [true, true, true]],
  [
    "subpartitionBy",
    [{ subpartitionBy: { type: "hash", columns: ["id"], modulus: 2 } }],
    [true, true, true],
  ],
])(
  "TypeScript and SQL agree on whether a change of %s starts the undo window",
  async (_, change, expected) => {
    const db = await createDatabase();
    await withDatabase(db.url, installCatalog);
    const [before, after] = await Promise.all(
      [events(), events(...change)].map((args) => parseTableSpec({ name: "events", ...args })),
    );
    const inputs = (spec: string) =>
      `pgpartition.expiry_inputs(jsonb_populate_record(NULL::pgpartition.managed_table, jsonb_build_object('spec', ${spec}::jsonb)), $3)`;
    const verdicts = { typeScript: [], sql: [] };
    for (const limits of POLICIES) {
      const { policy } = parsePolicySpec({ table: { name: "events" }, action: "drop", ...limits });
      verdicts.typeScript.push(
        !isStoredAs(expiryInputs(before, policy), expiryInputs(after, policy)),
      );
      verdicts.sql.push(
        await db.value(`SELECT ${inputs("$1")} <> ${inputs("$2")}`, [before, after, policy]),
      );
    }
    expect(verdicts).toEqual({ typeScript: expected, sql: expected });
  },
);
