import { S3Client } from "@aws-sdk/client-s3";
import { readFileSync } from "node:fs";
import { awsEnvironment } from "../../model/aws-environment";
import type { Place } from "../../model/spec/archive-spec";

/** Finds the region, the endpoint and the credentials as the AWS CLI does. */
export async function s3Client({ endpoint, region }: Place): Promise<S3Client> {
  const environment = awsEnvironment(process.env);
  const { config } = new S3Client(environment);
  const { AWS_CA_BUNDLE } = process.env;
  return new S3Client({
    ...environment,
    endpoint,
    region: region ?? (await config.region().catch(() => "us-east-1")),
    followRegionRedirects: true,
    forcePathStyle: (endpoint ?? (await config.serviceConfiguredEndpoint?.())) !== undefined,
    // Not every compatible server knows the newer checksums, and the whole file is read back anyway.
    requestChecksumCalculation: "WHEN_REQUIRED",
    responseChecksumValidation: "WHEN_REQUIRED",
    requestHandler: {
      connectionTimeout: 10_000,
      socketTimeout: 300_000,
      ...(AWS_CA_BUNDLE && { httpsAgent: { keepAlive: true, ca: readFileSync(AWS_CA_BUNDLE) } }),
    },
  });
}
