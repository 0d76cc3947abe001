import { once } from "node:events";
import net from "node:net";

/** A way to a server on loopback, on which each round trip takes `roundTripMs` longer. */
export async function atADistance(url: string, roundTripMs: number) {
  const relay = (from, to) => {
    const later = (work) => setTimeout(work, roundTripMs / 2);
    from.setNoDelay().on("error", () => to.destroy());
    from.on("data", (bytes) => later(() => to.write(bytes))).on("end", () => later(() => to.end()));
  };
  const proxy = net.createServer((client) => {
    const server = net.connect(Number(new URL(url).port), "127.0.0.1");
    relay(client, server);
    relay(server, client);
  });
  await once(proxy.listen(0, "127.0.0.1").unref(), "listening");
  return Object.assign(new URL(url), { port: proxy.address().port }).href;
}
