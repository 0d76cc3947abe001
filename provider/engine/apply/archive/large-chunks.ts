import { Transform } from "node:stream";

// zlib works beside the main thread, but only on one chunk, and then waits to be handed the next.
export const CHUNK_BYTES = 2 ** 19;

/** For a stream to or from zlib, so that neither side waits for the other. */
export const READ_AHEAD = { highWaterMark: 2 * CHUNK_BYTES };

export const ZLIB_CHUNKS = { chunkSize: CHUNK_BYTES, ...READ_AHEAD };

/** Joins small chunks into large ones. */
export function largeChunks(): Transform {
  let [parts, bytes]: [Buffer[], number] = [[], 0];
  const take = (): Buffer => {
    const joined = Buffer.concat(parts, bytes);
    [parts, bytes] = [[], 0];
    return joined;
  };
  return new Transform({
    ...READ_AHEAD,
    transform(part: Buffer, _, done) {
      parts.push(part);
      bytes += part.length;
      done(null, bytes < CHUNK_BYTES ? undefined : take());
    },
    flush(done) {
      done(null, take());
    },
  });
}
