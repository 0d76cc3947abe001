import { spawn } from "node:child_process";
import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import pgpass from "pgpass/lib/helper";
import { PgPartitionError } from "../../model/error";
import { formatMilliseconds, MINUTE_MS } from "../../model/keys/duration";
import type { ConnectionSettings } from "./settings/resolve-connection";
import { isSocket, type ServerAddress } from "./settings/servers";

/** A secret that is made for one connection, if the settings say how. */
export async function freshSecret(
  settings: ConnectionSettings,
  server: ServerAddress,
): Promise<string | undefined> {
  const { auth, passwordCommand, connectTimeoutMs, username } = settings;
  if (passwordCommand) return runPasswordCommand(passwordCommand, connectTimeoutMs || MINUTE_MS);
  if (auth !== "aws-iam") return undefined;
  const { rdsToken } = await import("./rds-token.js").catch((cause: unknown) => {
    throw new PgPartitionError(
      "invalid",
      `auth "aws-iam" needs one more package. Run: npm install @aws-sdk/rds-signer`,
      { cause },
    );
  });
  return rdsToken(server, username);
}

/** For a server that has asked for a password. */
export async function storedPassword(
  settings: ConnectionSettings,
  server: ServerAddress,
): Promise<string> {
  const password = settings.password ?? (await fromPasswordFile(settings, server));
  if (password !== undefined) return password;
  throw new PgPartitionError(
    "login",
    `The server asks for a password for "${settings.username}", and none is set. Give one in the connection, the stack config pgpartition:password, PGPASSWORD or ~/.pgpass.`,
  );
}

async function fromPasswordFile(
  { passfile = pgpass.getFileName(), database, username: user }: ConnectionSettings,
  server: ServerAddress,
): Promise<string | undefined> {
  const stats = await stat(passfile).catch(() => undefined);
  if (!stats || !pgpass.usePgPass(stats, passfile)) return undefined;
  for (const host of isSocket(server) ? [server.host, "localhost"] : [server.host]) {
    const password = await new Promise<string | undefined>((found) => {
      pgpass.getPassword(
        { host, port: server.port, database, user },
        createReadStream(passfile),
        found,
      );
    });
    if (password !== undefined) return password;
  }
  return undefined;
}

const LAST_OUTPUT_MS = 500;
const LONGEST_SECRET_BYTES = 65_536;

/** No error repeats its arguments or anything that it prints: any of it may be secret. */
function runPasswordCommand(
  [program = "", ...args]: readonly string[],
  limitMs: number,
): Promise<string> {
  return new Promise((resolve, reject) => {
    const child = spawn(program, args, { stdio: ["ignore", "pipe", "ignore"], windowsHide: true });
    const fail = (reason: string, remedy = "Run it yourself to see why."): void => {
      clearTimeout(timer);
      child.kill("SIGKILL");
      child.stdout.destroy();
      reject(new PgPartitionError("login", `passwordCommand: its program ${reason}. ${remedy}`));
    };
    const timer = setTimeout(() => {
      fail(
        `did not end within ${formatMilliseconds(limitMs)}`,
        "It cannot ask questions. If it is only slow, raise connectTimeout.",
      );
    }, limitMs);
    let output = Buffer.alloc(0);
    child.stdout.on("data", (chunk: Buffer) => {
      output = Buffer.concat([output, chunk]);
      if (output.length > LONGEST_SECRET_BYTES)
        fail("prints too much", "Have it print the password alone.");
    });
    child.on("error", ({ code }: NodeJS.ErrnoException) => {
      fail(
        `cannot be started (${code ?? "unknown error"})`,
        "No shell is run: give the program and each argument as an entry of its own, and check PATH.",
      );
    });
    // A daemon that it has started may keep the pipe open.
    child.on("exit", () => setTimeout(() => child.stdout.destroy(), LAST_OUTPUT_MS).unref());
    child.on("close", (status, signal) => {
      const secret = output.toString().replace(/[\r\n]+$/, "");
      if (status !== 0) fail(`ended with ${signal ?? `status ${String(status)}`}`);
      else if (!/^[^\r\n\0]+$/.test(secret))
        fail(
          secret === "" ? "prints nothing" : "prints several lines",
          "Have it print the password alone.",
        );
      else {
        clearTimeout(timer);
        resolve(secret);
      }
    });
  });
}
