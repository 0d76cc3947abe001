import {
  AbortMultipartUploadCommand,
  DeleteObjectCommand,
  GetObjectCommand,
  ListMultipartUploadsCommand,
} from "@aws-sdk/client-s3";
import { Upload } from "@aws-sdk/lib-storage";
import type { Readable } from "node:stream";
import type { Place } from "../../model/spec/archive-spec";
import { s3Client } from "./s3-client";
import { askForEncryption, sendChecksums } from "./s3-uploads";
import type { Store } from "./store";

const SMALLEST_PART = 5 * 2 ** 20;
const MOST_PARTS = 10_000;

export async function s3Store(place: Place): Promise<Store> {
  const [, Bucket = "", prefix = ""] = /^s3:\/\/([^/]*)\/?(.*)$/is.exec(place.url) ?? [];
  const client = await s3Client(place);
  sendChecksums(client);
  askForEncryption(client, Bucket, place);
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
