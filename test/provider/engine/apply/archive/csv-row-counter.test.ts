import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { CsvRowCounter } from "../../../../../provider/engine/apply/archive/csv-row-counter";

// Some bytes of the last two differ from a quote and a line break only in their highest bit.
const value = fc.string({ unit: fc.constantFrom('"', "\n", "\r", ",", "a", "#", "\v", "¢", "Ê") });
const field = (text) => (/[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);

test("counts the rows of any CSV, wherever its chunks are cut", async () => {
  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.array(value, { minLength: 1 }), { minLength: 1 }),
      fc.infiniteStream(fc.integer({ min: 1, max: 60 })),
      async (lines, sizes) => {
        const csv = Buffer.from(lines.map((line) => `${line.map(field).join()}\n`).join(""));
        const chunks = [];
        for (let at = 0; at < csv.length;)
          chunks.push(csv.subarray(at, (at += sizes.next().value)));
        const counter = new CsvRowCounter();
        await pipeline(Readable.from(chunks), counter);
        expect(counter.rows).toBe(lines.length - 1);
      },
    ),
    { seed: 1, numRuns: 300 },
  );
});
