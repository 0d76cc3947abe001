import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import { CHECKOUT } from "../support/pulumi-project";
import { startProcess, succeed } from "../support/run-process";

/** A database on the benchmark's server, with pg_partman in it. */
export async function createDatabase(serverUrl: string, name: string) {
  const clients = [];
  const connect = async (url) => {
    const client = new pg.Client({ connectionString: url, options: "-c TimeZone=UTC" });
    clients.push(client.on("error", () => undefined));
    await client.connect();
    return client;
  };
  const server = await connect(serverUrl);
  await server.query(`DROP DATABASE IF EXISTS ${name} WITH (FORCE)`);
  await server.query(`CREATE DATABASE ${name}`);
  const url = Object.assign(new URL(serverUrl), { pathname: name }).href;
  const client = await connect(url);
  const query = async (sql, values?) => [await client.query(sql, values)].flat().at(-1).rows;
  const value = async (sql) => Object.values((await query(sql))[0])[0];
  await query("CREATE SCHEMA partman; CREATE EXTENSION pg_partman SCHEMA partman");
  return {
    url,
    query,
    value,
    connect: () => connect(url),
    /** As a pass under cron would run. */
    async inNewSession(sql) {
      const session = await connect(url);
      await session.query(sql).finally(() => session.end());
    },
    count: async (from) => Number(await value(`SELECT count(*) FROM ${from}`)),
    async createTablespace() {
      const tablespace = `space_${Date.now()}`;
      await query("SET allow_in_place_tablespaces = on");
      await query(`CREATE TABLESPACE ${tablespace} LOCATION ''`);
      return tablespace;
    },
    /** So that earlier work is not paid for during a measurement. */
    async settle() {
      await query("VACUUM ANALYZE");
      await query("CHECKPOINT");
    },
    async drop() {
      await server.query(`DROP DATABASE ${name} WITH (FORCE)`);
      await Promise.all(clients.map((each) => each.end()));
    },
  };
}

export const median = (values: number[]) => values.toSorted((a, b) => a - b)[values.length >> 1];

export async function timed(work: () => Promise<unknown>) {
  const began = performance.now();
  await work();
  return performance.now() - began;
}

/** The median of what each contender returns. They take turns, so that a slow spell hits them all. */
export async function compare<Name extends string>(
  rounds: number,
  contenders: Record<Name, (round: number) => Promise<number>>,
) {
  const samples = Object.keys(contenders).map(() => []);
  for (let round = 0; round < rounds; round += 1)
    for (const [at, measure] of Object.values<(round: number) => Promise<number>>(
      contenders,
    ).entries())
      samples[at].push(await measure(round));
  return Object.fromEntries(
    Object.keys(contenders).map((name, at) => [name, median(samples[at])]),
  ) as Record<Name, number>;
}

/** A figure for work that did not do what it should would mean nothing. */
export function assertEqual(what: string, actual: unknown, expected: unknown) {
  if (JSON.stringify(actual) !== JSON.stringify(expected))
    throw new Error(`${what}: ${JSON.stringify(actual)}, not ${JSON.stringify(expected)}`);
}

export const ms = (value: number) =>
  `${value < 100 ? value.toFixed(1) : Math.round(value).toLocaleString("en-US")} ms`;

export function show(figures: Record<string, number>, format = ms) {
  for (const [name, value] of Object.entries(figures))
    console.log(`  ${name.padEnd(44)}${format(value).padStart(12)}`);
}

export function target(what: string, value: number, relation: "<=" | ">=", limit: number) {
  const met = relation === "<=" ? value <= limit : value >= limit;
  console.log(
    `  ${met ? "met   " : "MISSED"} ${what}: ${Number(value.toPrecision(3))} (target ${relation} ${limit})`,
  );
}

/** The longest that one insert takes while `work` runs. */
export async function worstInsert(db, sql: string, work: () => Promise<unknown>) {
  const client = await db.connect();
  await client.query(sql);
  let [worst, done] = [0, false];
  const writing = (async () => {
    for (; !done; await sleep(2)) worst = Math.max(worst, await timed(() => client.query(sql)));
  })();
  await work().finally(() => (done = true));
  await writing;
  await client.end();
  return worst;
}

/** Runs Node with `args`, and returns its time and its peak resident memory in MB. */
export async function measureNode(env, ...args: string[]) {
  const report =
    "data:text/javascript,process.on('exit',()=>console.error('peak',process.resourceUsage().maxRSS))";
  let stderr = "";
  const time = await timed(
    async () =>
      ({ stderr } = await succeed(
        startProcess(process.execPath, ["--import", report, ...args], { env, cwd: CHECKOUT })
          .finished,
      )),
  );
  return { time, megabytes: Number(/peak (\d+)/.exec(stderr)[1]) / 1024 };
}

export const CLI = path.join(CHECKOUT, "dist/provider/cli/main.js");

const inputsOf = (db, args) => ({
  ...args,
  connection: db.url,
  managedBy: { stack: "organization/bench/bench", hasDependencies: false },
});

/** Creates a resource as Pulumi would, in this process. */
export async function create(db, type: string, args) {
  const provider = await import(path.join(CHECKOUT, "dist/provider/index.js"));
  return provider[type].create(JSON.parse(JSON.stringify(inputsOf(db, args))));
}

/** The same in a process of its own, as under Pulumi. */
export function createApart(db, type: string, args) {
  return measureNode(
    { INPUTS: JSON.stringify(inputsOf(db, args)) },
    "-e",
    `require("./dist/provider").${type}.create(JSON.parse(process.env.INPUTS))`,
  );
}

export const engine = () => import(path.join(CHECKOUT, "dist/provider/engine/index.js"));

export const day = (days: number) =>
  new Date(Date.now() + days * 86_400_000).toISOString().slice(0, 10);

export const daily = (behind: number, premake = 4) => ({
  type: "time",
  column: "created_at",
  interval: "1 day",
  premake,
  start: day(-behind),
});

export const eventsSql = (name: string) =>
  `CREATE TABLE ${name} (id bigint NOT NULL, created_at timestamptz NOT NULL, note text, PRIMARY KEY (id, created_at)) PARTITION BY RANGE (created_at)`;

export const partmanSql = (name: string, behind: number, interval = "daily") => `
  SELECT partman.create_parent('public.${name}', 'created_at', 'native', '${interval}', p_premake => 4, p_start_partition => '${day(-behind)}', p_jobmon => false);
  UPDATE partman.part_config SET infinite_time_partitions = true, retention = '${behind} days', retention_keep_table = false WHERE parent_table = 'public.${name}'`;
