import type { Duplex } from "node:stream";
import { DatabaseError } from "pg";
import { PgPartitionError } from "../../model/error";

export class TlsFailure extends Error {}
export class TlsNotOffered extends TlsFailure {}

// The codes of Node.js and OpenSSL for a certificate or a handshake that was refused.
const TLS_CODE = /SSL|TLS|CERT|^EPROTO$|^UNABLE_TO_|^INVALID_(CA|PURPOSE)$|^PATH_LENGTH_EXCEEDED$/;

/**
 * `pg` gives no code for a server that turns TLS down, so this notes the server's one-byte answer.
 * It returns what tells a failure of TLS from any other failure to connect.
 */
export function watchTls(socket: Duplex): (error: Error) => Error {
  let answer: string | undefined;
  socket.prependOnceListener("data", (data: Buffer) => (answer = data.toString()));
  return (error) => {
    if (error instanceof DatabaseError || error instanceof PgPartitionError) return error;
    if (answer === "N") return new TlsNotOffered(error.message, { cause: error });
    const { code = "", syscall } = error as NodeJS.ErrnoException;
    // Node.js reports a socket that closes during the handshake as a reset with no system call.
    const cutOff = code === "ECONNRESET" && syscall === undefined;
    const failed = TLS_CODE.test(code) || (answer === "S" ? cutOff : answer !== undefined);
    return failed ? new TlsFailure(error.message, { cause: error }) : error;
  };
}
