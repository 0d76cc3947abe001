import * as pulumi from "@pulumi/pulumi";
import type { ConnectionArgs } from "./connection-args";
import { settle } from "./settle";

/** The mode that a resource will connect with, as far as that is known yet. It is no secret. */
export async function sslModeOf(
  connection: pulumi.Input<string | ConnectionArgs | undefined>,
): Promise<string | undefined> {
  const config = pulumi.runtime.allConfig();
  const whole = await settle(connection);
  if (whole.known) {
    const { sslModeFor } = await import("../provider/resources/stack-database.js");
    return sslModeFor(whole.value, (key) => config[key]);
  }
  const given = await connection;
  const part = await settle(
    typeof given === "object" && !pulumi.Output.isInstance(given) ? given.sslmode : undefined,
  );
  return part.known ? part.value : undefined;
}
