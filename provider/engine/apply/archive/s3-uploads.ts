import {
  GetBucketEncryptionCommand,
  type PutObjectCommandInput,
  type S3Client,
  type S3ServiceException,
} from "@aws-sdk/client-s3";
import { createHash } from "node:crypto";
import type { Place } from "../../model/spec/archive-spec";

// What a bucket can demand of an upload.

type Encryption = Pick<PutObjectCommandInput, "ServerSideEncryption" | "SSEKMSKeyId">;

/** Object Lock takes no upload without a checksum. This is the one that all servers know. */
export function sendChecksums(client: S3Client): void {
  client.middlewareStack.add(
    (next, { commandName }) =>
      (args) => {
        const { Body } = args.input as PutObjectCommandInput;
        if (
          !/^(PutObject|UploadPart)Command$/.test(commandName ?? "") ||
          !(Body instanceof Uint8Array)
        )
          return next(args);
        return next({
          ...args,
          input: { ...args.input, ContentMD5: createHash("md5").update(Body).digest("base64") },
        });
      },
    { step: "initialize" },
  );
}

/**
 * A policy can deny an upload that does not ask for encryption. With none declared, such an upload
 * is sent again: asking for the bucket's default, or where that is not known for each kind in turn.
 */
export function askForEncryption(
  client: S3Client,
  Bucket: string,
  { encryption, kmsKeyId }: Place,
): void {
  let accepted: Encryption | undefined =
    (encryption ?? kmsKeyId)
      ? { ServerSideEncryption: encryption ?? "aws:kms", SSEKMSKeyId: kmsKeyId }
      : undefined;
  client.middlewareStack.add(
    (next, { commandName }) =>
      async (args) => {
        if (!/^(PutObject|CreateMultipartUpload)Command$/.test(commandName ?? ""))
          return next(args);
        const send = (asked?: Encryption): ReturnType<typeof next> =>
          next({ ...args, input: { ...args.input, ...asked } });
        try {
          return await send(accepted);
        } catch (error) {
          if (accepted || !isDenied(error)) throw error;
          for (const asked of await likelyDemands(client, Bucket)) {
            const outcome = await send(asked).catch(() => undefined);
            if (outcome) {
              accepted = asked;
              return outcome;
            }
          }
          throw error;
        }
      },
    { step: "initialize" },
  );
}

function isDenied(error: unknown): boolean {
  return ["AccessDenied", "InvalidRequest", "InvalidArgument"].includes(
    (error as S3ServiceException).name,
  );
}

async function likelyDemands(client: S3Client, Bucket: string): Promise<Encryption[]> {
  const found = await client
    .send(new GetBucketEncryptionCommand({ Bucket }))
    .catch(() => undefined);
  const usual =
    found?.ServerSideEncryptionConfiguration?.Rules?.[0]?.ApplyServerSideEncryptionByDefault;
  if (usual?.SSEAlgorithm?.startsWith("aws:kms"))
    return [{ ServerSideEncryption: usual.SSEAlgorithm, SSEKMSKeyId: usual.KMSMasterKeyID }];
  return [{ ServerSideEncryption: "AES256" }, { ServerSideEncryption: "aws:kms" }];
}
