import * as pulumi from "@pulumi/pulumi";
import { PULUMI_UNKNOWN } from "../provider/pulumi/unknown-values";
import type { ConnectionArgs } from "./connection-args";
import { settle } from "./settle";

/** The mode that a resource will connect with. It is no secret. */
export async function sslModeOf(
  connection: pulumi.Input<string | ConnectionArgs | undefined>,
): Promise<string | undefined> {
  const whole = await settle(connection);
  if (whole.known) return (await connectionFacts(whole.value))?.sslmode;
  const given = await connection;
  const part = await settle(
    typeof given === "object" && !pulumi.Output.isInstance(given) ? given.sslmode : undefined,
  );
  // A saved plan allows an input to become known, but not to appear.
  return (part.known ? part.value : undefined) ?? PULUMI_UNKNOWN;
}

let connections: Promise<typeof import("../provider/pulumi/stack-database.js")> | undefined;

/** All callers wait for one import, and so go on in the same turn of the event loop. */
export async function connectionFacts(
  connection: unknown,
): Promise<{ readonly sslmode: string; readonly address: string } | undefined> {
  const config = pulumi.runtime.allConfig();
  connections ??= import("../provider/pulumi/stack-database.js");
  return (await connections).describeConnection(connection, (key) => config[key]);
}
