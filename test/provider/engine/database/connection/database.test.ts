import { Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { to as copyTo } from "pg-copy-streams";
import { expect, test } from "vitest";
import { withDatabase } from "../../../../../provider/engine/operations/connect";
import { createDatabase } from "../../../../support/test-database";

test.for([
  [
    "the database",
    (client, done) => (client.connection.stream.destroy(), done()),
    /connection to the database was lost/,
  ],
  ["its other end", (_, done) => done(new Error("disk full")), /^disk full$/],
])("a COPY that is broken by %s says so", async ([, breakIt, message]) => {
  const db = await createDatabase();
  const copying = withDatabase(db.url, (database) =>
    database.streaming((_, client) =>
      pipeline(
        client.query(copyTo("COPY (SELECT generate_series(1, 10000000)) TO STDOUT")),
        new Writable({ write: (_chunk, _encoding, done) => breakIt(client, done) }),
      ),
    ),
  );
  await expect(copying).rejects.toThrow(message);
});
