import { Signer } from "@aws-sdk/rds-signer";
import { awsEnvironment } from "../../model/aws-environment";
import { PgPartitionError } from "../../model/error";
import type { ServerAddress } from "./settings/servers";

/** Signed here, with no request to RDS. It opens connections for 15 minutes. */
export async function rdsToken({ host, port }: ServerAddress, username: string): Promise<string> {
  // A token counts only in the database's own region, whichever one the profile names.
  const region =
    /\.([a-z]{2}(?:-[a-z]+)+-\d+)\.rds\.amazonaws\.com$/i.exec(host)?.[1] ??
    /\.rds\.(cn-[a-z]+-\d+)\.amazonaws\.com\.cn$/i.exec(host)?.[1];
  try {
    const signer = new Signer({
      hostname: host,
      port,
      username,
      ...awsEnvironment(process.env),
      ...(region && { region }),
    });
    return await signer.getAuthToken();
  } catch (error) {
    throw new PgPartitionError(
      "login",
      `No RDS token could be made: ${(error as Error).message.replace(/\.$/, "")}. Give AWS credentials and a region as for the AWS CLI.`,
    );
  }
}
