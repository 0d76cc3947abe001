import path from "node:path";
import pg from "pg";
import { startEmbeddedServer } from "../test/support/embedded-server";
import { pulumiFolder } from "../test/support/pulumi-cli/pulumi-folder";
import { CHECKOUT, PulumiProject } from "../test/support/pulumi-project";
import { runProcess, succeed } from "../test/support/run-process";

const DAYS_OF_HISTORY = 30;
const ROWS_A_DAY = 1000;

// Exiting runs the handlers that stop the server and remove the project.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(130));

const project = new PulumiProject(await pulumiFolder()).copyExample("quickstart").linkPackages();
process.on("exit", () => project.remove());

const heading = (text: string) => console.log(`\n=== ${text}\n`);

async function pulumi(...args: string[]) {
  console.log(`$ pulumi ${args.map((arg) => (arg.includes(" ") ? `"${arg}"` : arg)).join(" ")}`);
  process.stdout.write(await project.run(...args));
}

heading("Start PostgreSQL, and make a stack with a local backend");
const server = await startEmbeddedServer();
const client = new pg.Client(server.url);
await client.connect();
const countRows = async () =>
  Number((await client.query("SELECT count(*) FROM events")).rows[0].count);
await pulumi("stack", "init", "demo");
await project.run("config", "set", "--secret", "pgpartition:url", server.url);
const start = new Date(Date.now() - DAYS_OF_HISTORY * 86_400_000).toISOString().slice(0, 10);
await pulumi("config", "set", "start", start);

heading("Preview examples/quickstart, then apply it");
await pulumi("preview");
await pulumi("up", "--yes", "--skip-preview");

heading(`Insert ${DAYS_OF_HISTORY} days of rows`);
await client.query(
  `INSERT INTO events (created_at, payload)
   SELECT now() - n * interval '24 hours' / ${ROWS_A_DAY}, jsonb_build_object('n', n)
     FROM generate_series(1, ${DAYS_OF_HISTORY * ROWS_A_DAY}) n`,
);
const inserted = await countRows();
console.log(`events has ${inserted} rows.`);

heading("Tighten the retention by mistake: 9 days, where 90 was meant");
await pulumi("config", "set", "keep", "9 days");
await pulumi("preview");
await pulumi("up", "--yes", "--skip-preview");
const tightened = await countRows();
console.log(`events has ${tightened} rows.\n\n$ pgpartition status`);
const cli = path.join(CHECKOUT, "dist/provider/cli/main.js");
const status = runProcess(process.execPath, [cli, "status"], { env: { DATABASE_URL: server.url } });
process.stdout.write((await succeed(status)).output);

heading("Revert it");
await pulumi("config", "set", "keep", "90 days");
await pulumi("up", "--yes", "--skip-preview");
const restored = await countRows();
console.log(`events has ${restored} rows again, of ${inserted} inserted.`);

heading("Clean up");
await client.end();
server.stop();
if (tightened >= inserted || restored !== inserted) throw new Error("The row counts are wrong.");
console.log("The server is stopped, and its files and the stack are removed.");
