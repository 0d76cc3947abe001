import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { installCatalog } from "../../../../provider/engine/database/install-catalog";
import { withDatabase } from "../../../../provider/engine/operations/connect";
import { startDebianServer } from "../../../support/debian-server";
import { CHECKOUT } from "../../../support/pulumi-project";
import { createDatabase } from "../../../support/test-database";

const FOLDER = path.join(CHECKOUT, "provider/engine/database");

// The first migration is released, and so stays as it is.
const SOURCES = fs
  .readdirSync(FOLDER, { recursive: true })
  .map(String)
  .filter((file) => file.endsWith(".sql") && !file.endsWith("0001-catalog.sql"))
  .map((file) => [file, fs.readFileSync(path.join(FOLDER, file), "utf8")]);

const linesMatching = (pattern: RegExp) =>
  SOURCES.flatMap(([file, text]) =>
    text
      .split("\n")
      .filter((line) => pattern.test(line))
      .map((line) => `${file}: ${line.trim()}`),
  );

test("no line of SQL is over 100 columns, or spells out a SQLSTATE", () => {
  expect(linesMatching(/^CREATE OR REPLACE/).length).toBeGreaterThan(200);
  expect(
    linesMatching(/.{101}|(ERRCODE =|SQLSTATE|[Ss]tate (=|IN \())\s*'[0-9A-Z]{5}'|'PP\d/),
  ).toEqual([]);
});

test("each parameter is named in full, and each routine is called or public", async () => {
  const db = await createDatabase();
  await withDatabase(db.url, installCatalog);
  const routines = await db.query(
    "SELECT proname, pronargs, coalesce(proargnames, '{}') AS names FROM pg_proc WHERE pronamespace = 'pgpartition'::regnamespace",
  );
  expect(
    routines.filter(
      ({ pronargs, names }) => names.length < pronargs || names.some((name) => name.length < 3),
    ),
  ).toEqual([]);
  const code = fs
    .readdirSync(path.join(CHECKOUT, "provider"), { recursive: true })
    .map(String)
    .filter((file) => /\.(ts|sql)$/.test(file) && !file.includes("migrations"))
    .map((file) => fs.readFileSync(path.join(CHECKOUT, "provider", file), "utf8"))
    .join("\n")
    .replace(/^CREATE OR REPLACE \w+ [\w.]+/gm, "");
  const uncalled = routines
    .map(({ proname }) => proname)
    .filter((name) => !code.includes(`pgpartition.${name}(`) && !code.includes(`"${name}"`));
  expect(uncalled).toEqual([]);
});

test("plpgsql_check finds no fault in any routine", async (context) => {
  const db = await createDatabase((await startDebianServer(context, "plpgsql_check")).url);
  await withDatabase(db.url, installCatalog);
  const routines =
    "pg_proc JOIN pg_language ON pg_language.oid = prolang AND pronamespace = 'pgpartition'::regnamespace";
  // It reads PL/pgSQL alone. PostgreSQL's own validator does the same for a body in SQL.
  const validated = await db.asSuperuser(
    `SELECT fmgr_sql_validator(pg_proc.oid) FROM ${routines} WHERE lanname = 'sql'`,
  );
  const findings = await db.asSuperuser(`
    CREATE EXTENSION plpgsql_check;
    SELECT proname, finding.sqlstate, CASE finding.sqlstate WHEN '2D000' THEN NULL ELSE message END AS message
    FROM (SELECT pg_proc.oid, proname FROM ${routines} WHERE lanname = 'plpgsql' OFFSET 0) routine,
      plpgsql_check_function_tb(
        routine.oid,
        coalesce((SELECT tgrelid FROM pg_trigger WHERE tgfoid = routine.oid), (SELECT 'pg_class'::regclass::oid FROM pg_proc WHERE oid = routine.oid AND prorettype = 'trigger'::regtype), 0),
        fatal_errors => false, extra_warnings => false) finding
    ORDER BY 1`);
  expect(validated.length).toBeGreaterThan(50);
  // These two try a COMMIT that has to fail, to learn whether they are inside a transaction block.
  expect(findings).toEqual([
    { proname: "maintain", sqlstate: "2D000", message: null },
    { proname: "refusal_to_commit", sqlstate: "2D000", message: null },
  ]);
});
