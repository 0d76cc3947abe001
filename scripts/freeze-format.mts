// Writes the samples in a folder of test/fixtures from the program there. A released one never changes.
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { gzipSync } from "node:zlib";
import pg from "pg";
import { startServer } from "../test/support/embedded-server";
import { pulumiFolder } from "../test/support/pulumi-cli/pulumi-folder";
import { PulumiProject } from "../test/support/pulumi-project";
import { tofuFolder } from "../test/support/tofu-cli/tofu-folder";
import { initProject } from "../test/support/tofu-init";

const BINARIES = "/usr/lib/postgresql/15";
const fixture = path.resolve(process.argv[2]);
const server = await startServer(BINARIES);
const project = new PulumiProject(await pulumiFolder()).linkPackages();
process.on("exit", () => project.remove());
project.env.DATABASE_URL = server.url;
project
  .write("Pulumi.yaml", "name: frozen\nruntime: nodejs\n")
  .write("package.json", '{ "name": "frozen", "main": "index.js" }');
await project.run("stack", "init", "dev");
const client = new pg.Client(server.url);
await client.connect();

// One partition is archived and dropped, and another is left detached.
const program = fs.readFileSync(path.join(fixture, "index.js"), "utf8");
const exports = fs.mkdtempSync(path.join(project.root, "archive"));
await project.write("index.js", program).up();
await client.query(`INSERT INTO ids SELECT n, E'row "' || n || E'",\\n' FROM generate_series(0, 399) n;
  INSERT INTO events VALUES ('a', '2025-03-05'), ('a', '2025-03-06'), ('other', '2026-01-05')`);
await project
  .write(
    "index.js",
    program
      .replace("keep: 150", "keep: 250")
      .replace(
        `grace: "500 years"`,
        `undoWindow: "0 seconds", archive: { url: "file://${exports}" }`,
      ),
  )
  .up();
await project.write("index.js", program).up();

const hclFolder = fs.mkdtempSync(path.join(project.root, "hcl"));
const inHcl = await initProject(path.join(await tofuFolder(), "tofu"), hclFolder, {
  DATABASE_URL: server.url,
});
inHcl.write(fs.readFileSync(path.join(fixture, "main.tf"), "utf8"));
await inHcl.apply();
fs.writeFileSync(
  path.join(fixture, "terraform.tfstate.gz"),
  gzipSync((await inHcl.run("state", "pull")).stdout),
);

await client.query("CALL pgpartition.maintain()");
await client.end();

const dump = execFileSync(
  path.join(BINARIES, "bin/pg_dump"),
  ["--inserts", "--no-owner", "--no-acl", server.url],
  { encoding: "utf8" },
);
fs.writeFileSync(
  path.join(fixture, "database.sql.gz"),
  gzipSync(dump.replace(/^\\(un)?restrict .*\n/gm, "").replaceAll(exports, "/var/archive")),
);
const state = JSON.parse((await project.attempt("stack", "export")).stdout, (key, value) =>
  ["sourcePosition", "stackTrace"].includes(key) ? undefined : value,
);
fs.writeFileSync(path.join(fixture, "state.json.gz"), gzipSync(JSON.stringify(state)));
const manifest = fs
  .readdirSync(exports, { recursive: true })
  .map(String)
  .find((file) => file.endsWith("manifest.json"));
fs.cpSync(path.join(exports, manifest, ".."), path.join(fixture, "archive"), { recursive: true });
process.exit(0);
