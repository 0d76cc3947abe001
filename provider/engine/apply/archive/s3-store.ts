import {
  AbortMultipartUploadCommand,
  DeleteObjectCommand,
  GetObjectCommand,
  ListMultipartUploadsCommand,
  S3Client,
} from "@aws-sdk/client-s3";
import { Upload } from "@aws-sdk/lib-storage";
import type { Readable } from "node:stream";
import type { Place } from "../../model/spec/archive-spec";
import type { Store } from "./store";

const SMALLEST_PART = 5 * 2 ** 20;
const MOST_PARTS = 10_000;

/** Credentials are found as the AWS SDK always finds them. */
export function s3Store({ url, endpoint, region }: Place): Store {
  const [, Bucket = "", prefix = ""] = /^s3:\/\/([^/]*)\/?(.*)$/is.exec(url) ?? [];
  const { AWS_ENDPOINT_URL_S3, AWS_ENDPOINT_URL, AWS_REGION } = process.env;
  const compatible = (endpoint ?? AWS_ENDPOINT_URL_S3 ?? AWS_ENDPOINT_URL) !== undefined;
  const client = new S3Client({
    endpoint,
    region: region ?? (compatible ? (AWS_REGION ?? "us-east-1") : undefined),
    forcePathStyle: compatible,
    // Not every compatible server knows the newer checksums, and the whole file is read back anyway.
    requestChecksumCalculation: "WHEN_REQUIRED",
    responseChecksumValidation: "WHEN_REQUIRED",
    requestHandler: { connectionTimeout: 10_000, socketTimeout: 300_000 },
  });
  const keyOf = (path: string): string => (prefix === "" ? path : `${prefix}/${path}`);
  return {
    async write(path, Body, sizeHint = 0) {
      const partSize = Math.max(SMALLEST_PART, Math.ceil(sizeHint / MOST_PARTS));
      await new Upload({
        client,
        params: { Bucket, Key: keyOf(path), Body },
        partSize,
        queueSize: 2,
      }).done();
    },
    read: async (path) =>
      (await client.send(new GetObjectCommand({ Bucket, Key: keyOf(path) }))).Body as Readable,
    async remove(folder, files) {
      for (const file of files)
        await client.send(new DeleteObjectCommand({ Bucket, Key: keyOf(`${folder}/${file}`) }));
      const { Uploads = [] } = await client.send(
        new ListMultipartUploadsCommand({ Bucket, Prefix: keyOf(`${folder}/`) }),
      );
      for (const { Key, UploadId } of Uploads)
        await client.send(new AbortMultipartUploadCommand({ Bucket, Key, UploadId }));
    },
    close() {
      client.destroy();
    },
  };
}
