import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";
import path from "node:path";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { afterEach, expect, onTestFinished, test, vi } from "vitest";
import { withStore } from "../../../../../provider/engine/apply/archive/open-store";
import { requireTool } from "../../../../support/require-tool";
import { startS3Server } from "../../../../support/s3-server";
import { temporaryFolder } from "../../../../support/temporary-folder";

afterEach(() => vi.unstubAllEnvs());

/** A real S3 server, behind a door that holds uploads to what AWS does for Object Lock and a bucket policy. */
async function guardedBucket(demanded) {
  const s3 = await startS3Server();
  onTestFinished(s3.stop);
  const regions = new Set();
  const door = http.createServer(async (request, response) => {
    const { method, headers, url } = request;
    const body = await buffer(request);
    const refuse = (status, code) =>
      response.writeHead(status).end(`<Error><Code>${code}</Code><Message>no</Message></Error>`);
    regions.add(/\d{8}\/([^/]*)/.exec(headers.authorization)[1]);
    const begins =
      method === "POST" ? url.includes("uploads") : method === "PUT" && !url.includes("partNumber");
    const asked = [
      headers["x-amz-server-side-encryption"],
      headers["x-amz-server-side-encryption-aws-kms-key-id"],
    ];
    if (begins && asked.filter(Boolean).join(" ") !== demanded) return refuse(403, "AccessDenied");
    if (
      method === "PUT" &&
      headers["content-md5"] !== createHash("md5").update(body).digest("base64")
    )
      return refuse(400, "InvalidRequest");
    http
      .request(`${s3.endpoint}${url}`, { method, headers }, (answer) =>
        answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
      )
      .end(body);
  });
  await once(door.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void door.close());

  const config = path.join(temporaryFolder(), "config");
  fs.writeFileSync(
    config,
    "[default]\nregion = eu-central-1\n[profile backup]\nregion = us-east-1\n",
  );
  for (const name of Object.keys(process.env).filter((each) => each.startsWith("AWS_")))
    vi.stubEnv(name, undefined);
  const env = {
    ...s3.env,
    AWS_CONFIG_FILE: config,
    AWS_SHARED_CREDENTIALS_FILE: `${config}.none`,
    AWS_PROFILE: "backup",
  };
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  return {
    place: { url: "s3://archive/pg", endpoint: `http://127.0.0.1:${door.address().port}` },
    regions,
  };
}

const roundTrip = (place, contents) =>
  withStore(place, async (store) => {
    await store.write("file", Readable.from([contents]));
    return (await buffer(await store.read("file"))).equals(contents);
  });

test("uploads have checksums, and the encryption that the bucket demands", async (context) => {
  requireTool(context, "go");
  const { place, regions } = await guardedBucket("aws:kms");
  for (const size of [10, 6 * 2 ** 20])
    expect(await roundTrip(place, randomBytes(size))).toBe(true);
  expect([...regions]).toEqual(["us-east-1"]);

  vi.stubEnv("AWS_DEFAULT_REGION", "eu-west-3");
  await roundTrip(place, randomBytes(10)).catch(() => undefined);
  expect(regions).toContain("eu-west-3");
});

test("a bucket that demands one key needs to be told it", async (context) => {
  requireTool(context, "go");
  const { place } = await guardedBucket("aws:kms alias/archive");
  await expect(roundTrip(place, randomBytes(10))).rejects.toMatchObject({ name: "AccessDenied" });
  expect(await roundTrip({ ...place, kmsKeyId: "alias/archive" }, randomBytes(10))).toBe(true);
});
