import { expect, test } from "vitest";
import { reviewPreview } from "../../provider/cli/report/review-preview";
import { createProject, declare, previewOf, writeProgram } from "../support/program";
import { runProcess, succeed } from "../support/run-process";
import { day, events, fillDays, tenants } from "../support/tables";
import { createDatabase } from "../support/test-database";

const TABLE = JSON.stringify(
  events({ start: day(-9) }, { lockTimeout: "3 seconds", onDelete: "drop" }),
);
const policyOf = (keep, options = "{}") =>
  `new RetentionPolicy("events", { table, keep: "${keep}", action: "drop", undoWindow: "0 seconds" }, ${options});`;
const setting = (change) =>
  `{ transforms: [({ props, opts }) => ({ props: { ...props, ...${JSON.stringify(change)} }, opts })] }`;

async function deployed() {
  const db = await createDatabase();
  const project = await createProject(db.url);
  const write = (policy = policyOf("30 days"), options = "{}") =>
    writeProgram(
      project,
      `const table = new PartitionedTable("events", ${TABLE}, ${options}); ${policy}`,
    );
  write();
  await project.up();
  await fillDays(db, -9, 0);
  const preview = async (...flags) =>
    JSON.parse((await project.attempt("preview", "--json", ...flags)).stdout);
  return { db, project, write, preview };
}

const verdicts = (preview) =>
  Object.fromEntries(
    reviewPreview(preview).resources.map(({ type, dataLoss }) => [type, dataLoss]),
  );

test("the plan is of the inputs as Pulumi has resolved them, and the report trusts no other", async () => {
  const { db, project, write, preview } = await deployed();
  write(policyOf("30 days", setting({ keepPartitions: 4 })));
  const transformed = await preview();
  expect(
    reviewPreview(transformed).resources.find(({ type }) => type === "RetentionPolicy"),
  ).toMatchObject({
    dataLoss: "yes",
    data: expect.arrayContaining([expect.stringMatching(/6 partitions, 60 rows/)]),
  });

  write(policyOf("2 days", `{ ignoreChanges: ["keep"], ...${setting({ grace: "1 hour" })} }`));
  const harmless = await preview();
  expect(verdicts(harmless).RetentionPolicy).toBe("no");
  const reworded = (change) => ({ ...harmless, diagnostics: harmless.diagnostics.flatMap(change) });
  expect(
    verdicts(reworded((each) => (/^pgpartition-plan/.test(each.message) ? [] : each)))
      .RetentionPolicy,
  ).toBe("unknown");
  expect(verdicts({ ...transformed, diagnostics: harmless.diagnostics }).RetentionPolicy).toBe(
    "unknown",
  );
  const recordsAlone = transformed.diagnostics.filter(({ message }) =>
    /^pgpartition-plan/.test(message),
  );
  expect(verdicts({ ...transformed, diagnostics: recordsAlone }).RetentionPolicy).toBe("yes");

  // A transform of the table reaches its policy.
  write(policyOf("30 days"), setting({ name: "renamed" }));
  await project.up();
  expect([
    await db.count("renamed"),
    await db.column("SELECT table_name FROM pgpartition.managed_table WHERE policy IS NOT NULL"),
  ]).toEqual([100, ["renamed"]]);
});

test("a change to the table is an update of its policy too, and a saved plan applies", async () => {
  const db = await createDatabase();
  const project = await createProject(db.url);
  project.env.PULUMI_EXPERIMENTAL = "true";
  const table = (partitions) => tenants(partitions, { lockTimeout: "3 seconds" });
  const policy = { keep: "2 days", overrides: { bank: "7 years" } };
  declare(project, table({ bank: ["bank", "insurer"], shops: ["shop"] }), policy);
  await project.up();
  await db.query(`INSERT INTO events (created_at, note) VALUES ('${day(-9)}', 'insurer')`);
  declare(project, table({ bank: ["bank"], shops: ["shop", "insurer"] }), policy);
  const { messages, operations } = await previewOf(project, "--save-plan", "plan.json");
  expect(operations["RetentionPolicy events"]).toBe("update");
  expect(messages["RetentionPolicy events"]).toMatch(/about 1 row: detached now, dropped after/);
  expect(messages["PartitionedTable events"]).not.toMatch(/Data:/);
  await project.up("--plan", "plan.json");
});

test("no table that the program still declares is dropped, and the report judges the delete in a replace", async () => {
  const { db, project, write, preview } = await deployed();
  const replace = [
    "--replace",
    "urn:pulumi:dev::app::pulumi-nodejs:dynamic/pgpartition:PartitionedTable::events",
  ];
  expect(verdicts(await preview(...replace)).PartitionedTable).toBe("no");
  write(undefined, "{ deleteBeforeReplace: true }");
  expect(verdicts(await preview(...replace)).PartitionedTable).toBe("yes");

  // The successor is skipped, since what it depends on fails.
  writeProgram(
    project,
    `const broken = new pulumi.dynamic.Resource({ create: async () => { throw new Error("out of order"); } }, "broken", {});
     new PartitionedTable("successor", { ...${TABLE}, name: "events" }, { dependsOn: broken });`,
  );
  const { output } = await project.attempt("up", "--yes", "--skip-preview", "--continue-on-error");
  expect([output, await db.count("events")]).toEqual([expect.stringMatching(/out of order/), 100]);
});

test("a second policy changes nothing, however and whenever the program declares it", async () => {
  const { db, project, write } = await deployed();
  const second = (more = "") =>
    `new RetentionPolicy("second", { table: { name: "events" }, keep: "1 day", action: "drop", undoWindow: "0 seconds", ${more} });`;
  for (const policies of [
    policyOf("30 days") + second(),
    `${second()} setTimeout(() => { ${policyOf("30 days")} }, 500);`,
    second(`connection: ${JSON.stringify(db.url.replace("127.0.0.1", "localhost"))}`) +
      policyOf("30 days"),
  ]) {
    write(policies);
    const { code, output } = await project.attempt("up", "--yes", "--skip-preview");
    expect([code === 0, output, await db.count("events")]).toEqual([
      false,
      expect.stringMatching(/for the same table/),
      100,
    ]);
  }
});

test("an inline program gets the same plan, and ends also when it is refused", async () => {
  const { db, project } = await deployed();
  project.write(
    "service.js",
    `const { LocalWorkspace } = require("@pulumi/pulumi/automation");
     const { PartitionedTable, RetentionPolicy } = require("pulumi-pgpartition");
     const program = (keep) => async () => { const table = new PartitionedTable("events", { ...${TABLE}, retryTimeout: "2 minutes" }); new RetentionPolicy("events", { table, keep, action: "drop" }); };
     (async () => {
       for (const keep of ["3 days", "3"]) {
         const stack = await LocalWorkspace.selectStack({ projectName: "app", stackName: "dev", program: program(keep) }, { workDir: __dirname });
         console.log(await stack.preview().then(({ stdout }) => stdout, ({ message }) => message));
       }
     })();`,
  );
  const { output } = await succeed(
    runProcess(process.execPath, ["service.js"], { cwd: project.folder, env: project.env }),
  );
  expect([output, await db.count("events")]).toEqual([
    expect.stringMatching(/6 partitions, 60 rows[^]*has no unit/),
    100,
  ]);
});

test("removing or redirecting a rollup is a loss only while rows stay for its buckets", async () => {
  const { project, write, preview } = await deployed();
  write(`${policyOf("30 days")}
    new Rollup("totals", { source: table, into: { name: "totals" }, bucket: "1 year", aggregates: { hits: "count(*)" } });`);
  await project.up();
  write();
  expect(verdicts(await preview()).Rollup).toBe("no");
  write(policyOf("1 hour"));
  // On the first day of a year, none of this year's partitions is past retention.
  const isNewYear =
    day(0).endsWith("-01-01") || (day(-1).endsWith("-01-01") && new Date().getUTCHours() === 0);
  expect(verdicts(await preview()).Rollup).toBe(isNewYear ? "no" : "yes");
  write(`${policyOf("1 hour")}
    new Rollup("totals", { source: table, into: { name: "daily" }, bucket: "1 day", aggregates: { hits: "count(*)" } });`);
  expect(verdicts(await preview()).Rollup).toBe(isNewYear ? "no" : "yes");
});
