import fs from "node:fs";
import path from "node:path";
import ts from "typescript";
import { expect, test } from "vitest";
import { CHECKOUT } from "../../../../support/pulumi-project";
import { temporaryFolder } from "../../../../support/temporary-folder";

const LOCK = `{ table: { schema: "s", name: "t" }, mode: "SHARE" }`;
const COMMON = `kind: "convert", summary: ""`;
const VALID = [
  `transaction("convert", "", { locks: [${LOCK}], readsRows: true })`,
  `job("convert", "", [], { workers: 2 })`,
  `{ ${COMMON}, run: "concurrent", bookkeeping: [], locks: [${LOCK}], statements: [] }`,
  `{ ${COMMON}, run: "backfill", rewrite: "", statement: "", workers: 2, rowsPerSecond: 5 }`,
];
const INVALID = [
  `{ ${COMMON}, locks: [], statements: [], bookkeeping: [] }`,
  `{ ${COMMON}, run: "concurrent", bookkeeping: [], locks: [], statements: [] }`,
  `{ ${COMMON}, run: "standalone", locks: [], statements: [], preparation: [""] }`,
  `{ ${COMMON}, run: "transfer" }`,
  `{ ${COMMON}, run: "backfill", statements: ["", ""], workers: 2 }`,
  `job("convert", "", [], { locks: [${LOCK}] })`,
  `job("convert", "", [], { rowsPerSecond: 5 })`,
  `transaction("convert", "", { workers: 2 })`,
  `[job("convert", "", [])].map((each) => ({ ...each, readsRows: true }))[0]!`,
];

test("a step that mixes two ways to run does not compile", () => {
  const steps = [...VALID, ...INVALID];
  const file = path.join(temporaryFolder(), "steps.ts");
  const module = JSON.stringify(path.join(CHECKOUT, "dist/provider/engine/model/step/step"));
  const lines = steps.map((step, at) => `export const step${at}: Step = ${step};`);
  fs.writeFileSync(
    file,
    [...lines, `import { job, type Step, transaction } from ${module};`].join("\n"),
  );
  const program = ts.createProgram([file], {
    strict: true,
    skipLibCheck: true,
    types: [],
    target: ts.ScriptTarget.ES2022,
    module: ts.ModuleKind.Node16,
  });
  const refused = ts
    .getPreEmitDiagnostics(program)
    .map((error) => steps[error.file.getLineAndCharacterOfPosition(error.start).line]);
  expect([...new Set(refused)]).toEqual(INVALID);
});
