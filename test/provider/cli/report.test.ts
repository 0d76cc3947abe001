import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { readPreview } from "../../../provider/cli/report/read-preview";
import { renderMarkdown } from "../../../provider/cli/report/render-markdown";
import { reviewPreview } from "../../../provider/cli/report/review-preview";
import { startCli } from "../../support/cli";
import { createProject, declare } from "../../support/program";
import { day, events, fillDays } from "../../support/tables";
import { temporaryFolder } from "../../support/temporary-folder";
import { createDatabase } from "../../support/test-database";

const NAME = "a`` <img src=x> @all [l](u) |\nData:";

function report(contents: string | Buffer, ...flags: string[]) {
  const file = path.join(temporaryFolder(), "preview.json");
  fs.writeFileSync(file, contents);
  return startCli({}, "report", file, ...flags).finished;
}

const outsideCode = (markdown: string) =>
  markdown.replace(/^(`{3,})\w*\n[^]*?\n\1$/gm, "").replace(/(?<!`)(`+)(?!`).*?(?<!`)\1(?!`)/g, "");

test("real previews: what is lost is found, however the file was saved, and names stay text", async () => {
  const db = await createDatabase();
  const project = await createProject(db.url);
  const table = events({ start: day(-5) }, { name: NAME });
  const preview = async (policy) => {
    declare(project, table, policy);
    return (await project.attempt("preview", "--json")).stdout;
  };
  expect(await report(await preview({ keep: "30 days" }), "--fail-on", "data-loss")).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("2 changes. No data is lost."),
  });
  await project.up();
  await fillDays(db, -5, 0, 10, `"${NAME}"`);

  const saved = await preview({ keep: "2 days" });
  const { code, stdout } = await report(saved, "--fail-on", "data-loss");
  expect([code, stdout]).toEqual([
    2,
    expect.stringMatching(
      /Data would be lost[^]*Data at risk[^]*3 partitions, 30 rows[^]*Hazards[^]*<details><summary>SQL[^]*DETACH/,
    ),
  ]);
  expect(outsideCode(stdout)).not.toMatch(/img|@all|\[l\]/);
  const windows = `\uFEFF${saved.replaceAll("\n", "\r\n")}`;
  for (const variant of [
    windows,
    Buffer.from(windows, "utf16le"),
    Buffer.from(windows, "utf16le").swap16(),
    Buffer.from(saved, "utf16le"),
    `warning: a {new} version\n{"level":"info"}\n{"cut": \n${saved}Done in 2s {\n`,
    JSON.stringify(JSON.parse(saved)),
  ]) {
    expect(await report(variant)).toMatchObject({ code: 0, stdout });
  }
  for (const broken of [
    "",
    saved.slice(0, saved.length / 2),
    "Previewing update (dev):",
    "[]",
    saved + saved,
  ])
    expect(await report(broken)).toMatchObject({
      code: 1,
      stdout: "",
      stderr: expect.stringMatching(/^error: .*pulumi preview --json > preview.json.*\n$/),
    });

  const exported = await preview({
    keep: "2 days",
    archive: { url: `file://${temporaryFolder()}` },
  });
  expect(await report(exported, "--fail-on", "data-loss")).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("exported to file://"),
  });
  expect(await report(await preview({ keep: "2" }), "--fail-on", "data-loss")).toMatchObject({
    code: 2,
    stdout: expect.stringMatching(/The preview failed[^]*has no unit/),
  });
  await project.run(
    "config",
    "set",
    "--secret",
    "pgpartition:url",
    "postgres://nobody@127.0.0.1:1/none",
  );
  expect(await report(await preview({ keep: "2 days" }), "--fail-on", "data-loss")).toMatchObject({
    code: 2,
    stdout: expect.stringContaining("Data may be lost"),
  });
});

const urnOf = (name) =>
  `urn:pulumi:dev::app::my:Component$pulumi-nodejs:dynamic/pgpartition:PartitionedTable::${name}`;
const reviewOf = (preview) => reviewPreview(readPreview(JSON.stringify(preview), "it"));

test.each([
  [{ inputs: { name: "t", onDelete: "drop" } }, [], "yes"],
  [{ inputs: { name: "t", onDelete: "drop" }, retainOnDelete: true }, [], "no"],
  [
    { inputs: { name: "t", onDelete: "drop" } },
    [{ op: "create", urn: urnOf("new"), newState: { inputs: { name: "t" } } }],
    "no",
  ],
  [{ inputs: { name: "t", columns: [] } }, [], "no"],
])("a delete is judged by its state (%#)", (oldState, others, dataLoss) => {
  expect(
    reviewOf({ steps: [{ op: "delete", urn: urnOf("old"), oldState }, ...others] }).resources[0]
      .dataLoss,
  ).toBe(dataLoss);
});

test("a long report fits in a comment, with the losses first", () => {
  const steps = Array.from({ length: 2000 }, (_, at) => ({
    op: "delete",
    urn: urnOf(at),
    oldState: { inputs: { name: `t${at}`, onDelete: at === 1999 ? "drop" : "keep" } },
  }));
  const markdown = renderMarkdown(reviewOf({ steps }));
  expect([markdown.length < 65_536, markdown]).toEqual([
    true,
    expect.stringMatching(/^[^#]*##[^#]*### `public.t1999`[^]*more tables did not fit/),
  ]);
});
