import { once } from "node:events";
import { createServer, type Server } from "node:http";
import { PgPartitionError } from "../../engine/model/error";
import type { DatabaseWorker } from "../../engine/operations/worker";
import { renderMetrics } from "./metrics";

/** Serves `/metrics` and `/healthz`. */
export async function serveEndpoints(
  workers: readonly DatabaseWorker[],
  host: string,
  port: number,
): Promise<Server> {
  // Scrapes that overlap share one reading.
  let scrape: ReturnType<typeof renderMetrics> | undefined;
  const server = createServer(({ url = "" }, response) => {
    const reply = (code: number, type: string, text: string): void => {
      response.writeHead(code, { "content-type": type }).end(text);
    };
    const [path] = url.split("?");
    if (path === "/metrics") {
      scrape ??= renderMetrics(workers).finally(() => (scrape = undefined));
      void scrape.then(({ type, text }) => {
        reply(200, type, text);
      });
    } else if (path === "/healthz") {
      const healthy = workers.every(({ state }) => state !== "failing" && state !== "starting");
      reply(
        healthy ? 200 : 503,
        "application/json",
        JSON.stringify(Object.fromEntries(workers.map(({ label, state }) => [label, state]))),
      );
    } else reply(404, "text/plain", "There are /metrics and /healthz.\n");
  });
  await once(server.listen(port, host), "listening").catch((cause: unknown) => {
    throw new PgPartitionError(
      "invalid",
      `Cannot listen on ${host}:${port} (${(cause as Error).message}). Choose another --port or --host.`,
      { cause },
    );
  });
  return server;
}
