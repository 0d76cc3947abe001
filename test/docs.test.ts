import fs from "node:fs";
import path from "node:path";
import ts from "typescript";
import { expect, test } from "vitest";
import { startCli } from "./support/cli";
import { emptyProject } from "./support/program";
import { CHECKOUT } from "./support/pulumi-project";

const below = (folder: string, ending: string) =>
  fs
    .readdirSync(path.join(CHECKOUT, folder), { recursive: true })
    .map((file) => path.join(CHECKOUT, folder, String(file)))
    .filter((file) => file.endsWith(ending) && !file.includes("node_modules"));
const PAGES = [path.join(CHECKOUT, "README.md"), ...below("docs", ".md")];
const read = (file: string) => fs.readFileSync(file, "utf8");

test("each snippet and each example type-checks against the built package", () => {
  const project = emptyProject().linkPackages();
  const snippets = PAGES.flatMap((page) =>
    Array.from(read(page).matchAll(/^```ts\n([^]*?)^```/gm), ([, code]) => code),
  );
  const sources = [...snippets, ...below("examples", ".ts").map(read)];
  const files = sources.map((code, at) => {
    const imports = /^import /m.test(code)
      ? ""
      : `import * as pgpartition from "pulumi-pgpartition";\n`;
    project.write(`${at}.ts`, imports + code);
    return path.join(project.folder, `${at}.ts`);
  });
  project.write(
    "given.d.ts",
    `declare const events: import("pulumi-pgpartition").PartitionedTable;`,
  );
  const options = {
    strict: true,
    skipLibCheck: true,
    target: ts.ScriptTarget.ES2022,
    module: ts.ModuleKind.ES2022,
    moduleResolution: ts.ModuleResolutionKind.Node10,
    types: ["node"],
  };
  const problems = ts.getPreEmitDiagnostics(
    ts.createProgram([...files, path.join(project.folder, "given.d.ts")], options),
  );
  expect(
    problems.map(
      ({ file, start, messageText }) =>
        `${file?.text.slice(start, start + 60)}: ${ts.flattenDiagnosticMessageText(messageText, " ")}`,
    ),
  ).toEqual([]);
  expect(snippets.length).toBeGreaterThan(10);
});

test("each link leads to a file, and to a heading if it names one", () => {
  const anchors = (page) =>
    Array.from(read(page).matchAll(/^#+ (.*)/gm), ([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const broken = PAGES.flatMap((page) =>
    Array.from(read(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g))
      .filter(([, file, anchor]) => {
        const target = file ? path.join(page, "..", file) : page;
        return !fs.existsSync(target) || (anchor && !anchors(target).includes(anchor));
      })
      .map(([link]) => link),
  );
  expect(broken).toEqual([]);
});

test("the page on commands has each command and each flag", async () => {
  const help = async (...args) => (await startCli({}, ...args, "--help").finished).stdout;
  const commands = Array.from(
    (await help()).matchAll(/^ {2}([\w-]+) (?:\[options\]|<)/gm),
    ([, name]) => name,
  );
  const flags = (await Promise.all(commands.map((name) => help(name))))
    .join()
    .match(/--(?!help)[a-z-]+/g);
  const page = read(path.join(CHECKOUT, "docs/commands.md"));
  expect([
    commands.length,
    [...commands.map((name) => `## ${name}`), ...flags].filter((text) => !page.includes(text)),
  ]).toEqual([11, []]);
});

test("the page on checks has a cause and a remedy for each problem", () => {
  const problems = below("provider/engine/database/routines/monitoring", ".sql").flatMap(
    (file) => read(file).match(/(?<=')(?:[a-z]+(?:-[a-z]+)+|broken)(?=')/g) ?? [],
  );
  const explained = read(path.join(CHECKOUT, "docs/checks.md")).match(
    /(?<=^\| `)[a-z-]+(?=` +\| .+\. +\| .+\. +\|$)/gm,
  );
  expect(explained.sort()).toEqual([...new Set(problems)].sort());
});

test("the public types compile in a strict project with no skipLibCheck, and need no other package's", () => {
  const project = emptyProject().linkPackages();
  const entries = ["", "/engine", "/policy", "/provider"];
  project.write(
    "main.ts",
    entries
      .map((entry, at) => `export * as all${at} from "pulumi-pgpartition${entry}";`)
      .join("\n"),
  );
  const options = {
    strict: true,
    target: ts.ScriptTarget.ES2022,
    module: ts.ModuleKind.NodeNext,
    types: ["node"],
  };
  const program = ts.createProgram([path.join(project.folder, "main.ts")], options);
  const ours = program
    .getSourceFiles()
    .filter(({ fileName }) => fileName.startsWith(path.join(CHECKOUT, "dist")));
  const packages = ours.flatMap(({ text }) =>
    ts.preProcessFile(text).importedFiles.map(({ fileName }) => fileName),
  );
  expect([...new Set(packages.filter((name) => !name.startsWith(".")))]).toEqual([
    "@pulumi/pulumi",
  ]);
  expect(
    ours.flatMap((file) =>
      program.getSemanticDiagnostics(file).map(({ messageText }) => messageText),
    ),
  ).toEqual([]);
});
