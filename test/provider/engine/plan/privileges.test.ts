import { execFileSync } from "node:child_process";
import { expect, test } from "vitest";
import { BINARIES, startDebianServer } from "../../../support/debian-server";
import { policyResource, rollupResource, tableResource } from "../../../support/resources";
import { events } from "../../../support/tables";
import { createDatabase } from "../../../support/test-database";

const remedyIn = (message) => /[Rr]un(?: after this deployment)?: (.*)/.exec(message)[1];

test("each remedy for a membership is the one that is missing, and is enough", async () => {
  const db = await createDatabase();
  const deployer = await db.createRole();
  await tableResource(db).up(events());
  await db.asSuperuser(`ALTER ROLE ${deployer.name} NOINHERIT;
    GRANT ${db.owner.name} TO ${deployer.name} ${db.version >= 16 ? "WITH SET FALSE" : ""}`);
  const table = tableResource(db);
  const args = { ...events({ premake: 5 }), connection: deployer.url };

  const remedies = [];
  for (let refusal; (refusal = await table.refusal(args)) && remedies.length < 3;) {
    remedies.push(remedyIn(refusal));
    await db.asSuperuser(remedies.at(-1));
  }
  expect(remedies.map((remedy) => /WITH.*|INHERIT$/.exec(remedy)?.[0])).toEqual(
    db.version >= 16 ? ["WITH INHERIT TRUE", "WITH SET TRUE"] : ["INHERIT"],
  );
  await table.up(args);
  expect(await db.partitions("events")).toHaveLength(7);
});

test.each([1, 4])(
  "%d partitions of an administrator's are named, with the statement that hands them over",
  async (amount) => {
    const db = await createDatabase();
    const table = await tableResource(db).up(events());
    for (let year = 2001; year <= 2000 + amount; year += 1)
      await db.asSuperuser(
        `CREATE TABLE "Year ${year}" PARTITION OF events FOR VALUES FROM ('${year}-01-01') TO ('${year + 1}-01-01')`,
      );
    const refusal = await policyResource(db).refusal({ keep: "30 days" });
    expect(refusal).toMatch(/"Year 2001".* to postgres/);
    expect((await table.preview()).warnings).toEqual([refusal]);
    await db.asSuperuser(remedyIn(refusal));
    await policyResource(db).up({ keep: "30 days" });
    expect(await db.partitions("events")).not.toContain("Year 2001");
  },
);

test("the first preview gives the grants that keep a read-only role's dump working", async (context) => {
  const db = await createDatabase((await startDebianServer(context, "plpgsql")).url);
  const [nightly, stranger] = [await db.createRole(), await db.createRole()];
  await db.query(`ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT SELECT ON TABLES TO ${nightly.name};
    ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT SELECT ON SEQUENCES TO ${nightly.name}`);
  const table = tableResource(db);
  const warning = (await table.preview(events())).warnings.find((each) => each.includes("pg_dump"));
  expect(warning).not.toContain(stranger.name);

  await table.up(events());
  const dump = () =>
    execFileSync(`${BINARIES}/bin/pg_dump`, [nightly.url], { stdio: "pipe" }).toString();
  expect(dump).toThrow(/permission denied/);
  await db.query(remedyIn(warning));
  await rollupResource(db).up({ bucket: "1 day", aggregates: { rows: "count(*)" } });
  expect(dump()).toContain("COPY pgpartition.managed_table");
});
