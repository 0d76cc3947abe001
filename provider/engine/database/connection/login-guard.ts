import type { Connection } from "pg";
import type { ConnectionSettings } from "./settings/resolve-connection";

export class WeakLogin extends Error {}

/**
 * Holds a login to `require_auth` and `channel_binding`, cutting it off before a password is sent in
 * a way that they rule out. It returns what to ask once the server has let us in.
 */
export function guardLogin(
  connection: Connection,
  { require_auth, channel_binding }: ConnectionSettings,
): () => WeakLogin | undefined {
  const listed = require_auth?.split(",");
  const isAllowed = (method: string): boolean =>
    listed === undefined ||
    (listed[0]?.startsWith("!") ? !listed.includes(`!${method}`) : listed.includes(method));
  const objection = (method: string, isBound: boolean): WeakLogin | undefined => {
    const way = method === "none" ? "without a password" : `by the method ${method}`;
    if (!isAllowed(method))
      return new WeakLogin(`the server logs us in ${way}, which require_auth rules out`);
    return channel_binding === "require" && !isBound
      ? new WeakLogin(`channel_binding is "require", and the server logs us in ${way}, unbound`)
      : undefined;
  };

  let refusal: WeakLogin | undefined;
  // A server that breaks off an exchange has proved nothing.
  let [completed, isBound] = ["none", false];
  const offer = (method: string): void => {
    refusal ??= objection(method, isBound);
    if (refusal) connection.stream.destroy(refusal);
  };
  for (const [event, method] of [
    ["authenticationCleartextPassword", "password"],
    ["authenticationMD5Password", "md5"],
  ] as const) {
    connection.prependListener(event, () => {
      [completed, isBound] = [method, false];
      offer(method);
    });
  }
  connection.prependListener("authenticationSASL", ({ mechanisms }: { mechanisms: string[] }) => {
    isBound = mechanisms.includes("SCRAM-SHA-256-PLUS");
    offer("scram-sha-256");
  });
  connection.prependListener("authenticationSASLFinal", () => (completed = "scram-sha-256"));
  return () => refusal ?? objection(completed, isBound && completed === "scram-sha-256");
}
