import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { CHECKOUT } from "./support/pulumi-project";

const list = (folder: string, options = {}) =>
  fs.readdirSync(path.join(CHECKOUT, folder), options).map(String);

test("each rule has a file of the same name in TypeScript and in SQL", () => {
  const stems = (folder: string) => list(folder).map((file) => path.parse(file).name);
  expect(stems("provider/engine/database/routines/rules")).toEqual(
    stems("provider/engine/plan/rules"),
  );
});

test("the folders of the tests mirror those of the source", () => {
  const folders = ["provider", "sdk"].flatMap((top) =>
    list(`test/${top}`, { recursive: true }).map((file) => path.join(top, path.dirname(file))),
  );
  expect(folders.filter((folder) => !fs.existsSync(path.join(CHECKOUT, folder)))).toEqual([]);
  expect(new Set(folders).size).toBeGreaterThan(20);
});
