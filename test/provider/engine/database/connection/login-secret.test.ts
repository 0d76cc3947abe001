import { Signer } from "@aws-sdk/rds-signer";
import fs from "node:fs";
import path from "node:path";
import { inspect } from "node:util";
import { afterEach, expect, test, vi } from "vitest";
import { withDatabase } from "../../../../../provider/engine/operations/connect";
import { status } from "../../../../../provider/engine/operations/status";
import { temporaryFolder } from "../../../../support/temporary-folder";
import { createDatabase } from "../../../../support/test-database";

afterEach(() => {
  vi.unstubAllEnvs();
  vi.useRealTimers();
});

const script = (code, ...args) => [process.execPath, "-e", code, ...args];
const newConnection = (database) =>
  database.streaming((session) => session.query("SELECT 1 AS one"));

test("passwordCommand gives each connection the password of the moment", async () => {
  const db = await createDatabase();
  const file = path.join(temporaryFolder(), "$HOME; password");
  const passwordCommand = script("console.log(fs.readFileSync(process.argv[1], 'utf8'))", file);
  await withDatabase({ url: db.url, passwordCommand }, async (database) => {
    for (const password of ["first", " second "]) {
      await db.query(`ALTER ROLE CURRENT_USER PASSWORD '${password}'`);
      fs.writeFileSync(file, password);
      expect(await newConnection(database)).toEqual([{ one: 1 }]);
    }
  });
});

test.each([
  [
    script("console.log('hunter2'); console.error('hunter2'); process.exit(3)"),
    /ended with status 3/,
  ],
  [
    script("console.log('hunter2'); process.on('SIGTERM', () => {}); setInterval(() => {}, 99)"),
    /did not end within 2 s/,
  ],
  [script("console.log('hunter2\\nhunter2')"), /prints several lines/],
  [script("", "hunter2"), /prints nothing/],
  [script("console.log('hunter2')"), /password authentication failed.*what passwordCommand prints/],
  [["echo hunter2"], /cannot be started \(ENOENT\)/],
  ["echo hunter2", /must be a list/],
])("a passwordCommand that fails gives nothing away (%#)", async (passwordCommand, message) => {
  const db = await createDatabase();
  const error = await status({
    connection: { url: db.url, passwordCommand, connectTimeout: 2 },
  }).catch((thrown) => thrown);
  expect(error.message).toMatch(message);
  expect(inspect(error, { depth: 9 })).not.toContain("hunter2");
});

test("aws-iam signs a new token for each connection", async () => {
  const db = await createDatabase();
  const credentials = { accessKeyId: "dummy", secretAccessKey: "dummy" };
  const none = path.join(temporaryFolder(), "none");
  const env = {
    AWS_ACCESS_KEY_ID: "dummy",
    AWS_SECRET_ACCESS_KEY: "dummy",
    AWS_SESSION_TOKEN: "",
    AWS_REGION: "us-west-2",
    AWS_EC2_METADATA_DISABLED: "true",
    AWS_CONFIG_FILE: none,
    AWS_SHARED_CREDENTIALS_FILE: none,
  };
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  // The name is never looked up: it says which region the token is for.
  const [hostname, { port }] = ["db.example.eu-central-1.rds.amazonaws.com", new URL(db.url)];
  const signer = new Signer({
    hostname,
    port: Number(port),
    username: db.owner.name,
    region: "eu-central-1",
    credentials,
  });
  const connection = { url: `${db.url}?hostaddr=127.0.0.1&host=${hostname}`, auth: "aws-iam" };

  vi.useFakeTimers({ toFake: ["Date"] });
  await withDatabase(connection, async (database) => {
    for (let hour = 0; hour < 2; hour += 1) {
      await db.query(`ALTER ROLE CURRENT_USER PASSWORD '${await signer.getAuthToken()}'`);
      expect(await newConnection(database)).toEqual([{ one: 1 }]);
      vi.setSystemTime(Date.now() + 3_600_000);
    }
    await expect(newConnection(database)).rejects.toThrow(/member of rds_iam/);
  });
});
