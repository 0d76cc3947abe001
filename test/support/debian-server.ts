import fs from "node:fs";
import { onTestFinished } from "vitest";
import { startServer } from "./embedded-server";
import { skipUnlessCi } from "./require-tool";

export const BINARIES = "/usr/lib/postgresql/15";

/** Debian's PostgreSQL 15, for the extensions that the other builds lack. */
export async function startDebianServer(context, extension: string, settings = {}) {
  if (!fs.existsSync(`/usr/share/postgresql/15/extension/${extension}.control`)) {
    skipUnlessCi(
      context,
      `Debian's postgresql-15-${extension.replace("pg_", "").replace("_", "-")} is not installed`,
    );
  }
  const server = await startServer(BINARIES, { settings });
  onTestFinished(server.stop);
  return server;
}

export const startCronServer = (context) =>
  startDebianServer(context, "pg_cron", {
    shared_preload_libraries: "pg_cron",
    "cron.use_background_workers": "on",
  });
