import { Writable } from "node:stream";
import { READ_AHEAD } from "./large-chunks";

const QUOTE = 0x22;
const NEWLINE = 0x0a;

/** Counts the rows below the header. A line break within quotes is part of a value. */
export class CsvRowCounter extends Writable {
  rows = -1;
  private isQuoted = false;

  constructor() {
    super(READ_AHEAD);
  }

  override _write(chunk: Buffer, _: unknown, done: () => void): void {
    // By then zlib has begun on the next chunk.
    setImmediate(() => {
      this.count(chunk);
      done();
    });
  }

  /** Most words hold no line break, and all that matters in those is whether their quotes are odd. */
  private count(chunk: Buffer): void {
    const words = new DataView(chunk.buffer, chunk.byteOffset, chunk.length);
    let [at, quotes] = [0, 0];
    for (const last = chunk.length - 4; at <= last; at += 4) {
      const word = words.getInt32(at, true);
      if (bytesEqualTo(NEWLINE, word) === 0) quotes ^= bytesEqualTo(QUOTE, word);
      else {
        this.countBytes(chunk, at, at + 4, quotes);
        quotes = 0;
      }
    }
    this.countBytes(chunk, at, chunk.length, quotes);
  }

  private countBytes(chunk: Buffer, from: number, to: number, quotesBefore: number): void {
    if (hasOddBytes(quotesBefore)) this.isQuoted = !this.isQuoted;
    for (let at = from; at < to; at += 1) {
      if (chunk[at] === QUOTE) this.isQuoted = !this.isQuoted;
      else if (chunk[at] === NEWLINE && !this.isQuoted) this.rows += 1;
    }
  }
}

/** Marks those bytes of a word with their highest bit. */
function bytesEqualTo(byte: number, word: number): number {
  const rest = word ^ (byte * 0x01010101);
  return ~(((rest & 0x7f7f7f7f) + 0x7f7f7f7f) | rest | 0x7f7f7f7f);
}

function hasOddBytes(marks: number): boolean {
  return ((marks ^ (marks >>> 8) ^ (marks >>> 16) ^ (marks >>> 24)) & 0x80) !== 0;
}
