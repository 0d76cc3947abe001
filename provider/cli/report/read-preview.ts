import { z } from "zod";
import { PgPartitionError } from "../../engine/model/error";

const state = z.object({
  id: z.string().nullish(),
  delete: z.boolean().nullish(),
  inputs: z.record(z.string(), z.unknown()).nullish(),
  retainOnDelete: z.boolean().nullish(),
});

const previewSchema = z
  .object({
    steps: z
      .array(
        z.object({
          op: z.string(),
          urn: z.string(),
          oldState: state.nullish(),
          newState: state.nullish(),
        }),
      )
      .nullish(),
    diagnostics: z
      .array(
        z.object({
          urn: z.string().nullish(),
          message: z.string().nullish(),
          severity: z.string().nullish(),
        }),
      )
      .nullish(),
    changeSummary: z.record(z.string(), z.number()).nullish(),
  })
  .refine(({ steps, diagnostics, changeSummary }) => steps ?? diagnostics ?? changeSummary);

export type Preview = z.output<typeof previewSchema>;

/** Reads `pulumi preview --json` however a shell has saved it, and whatever was logged around it. */
export function readPreview(bytes: Buffer, source: string): Preview {
  const text = decode(bytes);
  const previews = [...objectsIn(text)].flatMap((json) => previewSchema.safeParse(json).data ?? []);
  const [preview, ...others] = previews;
  if (preview && others.length === 0) return preview;
  const problem = preview
    ? "holds several previews"
    : text.trim() === ""
      ? "is empty"
      : "is not a whole preview in JSON";
  throw new PgPartitionError(
    "invalid",
    `${source} ${problem}. Make it with: pulumi preview --json > preview.json`,
  );
}

// Windows PowerShell writes UTF-16. Without its mark, the place of the zero bytes tells the order.
function decode(bytes: Buffer): string {
  const zeros = (parity: number): number =>
    bytes.subarray(0, 4096).filter((byte, at) => byte === 0 && at % 2 === parity).length;
  const [even, odd] = [zeros(0), zeros(1)];
  return new TextDecoder(even + odd === 0 ? "utf-8" : odd > even ? "utf-16le" : "utf-16be").decode(
    bytes,
  );
}

const TOKEN = /"[^"\\\n]*(?:\\.[^"\\\n]*)*"|[{}]/g;

/** Each JSON object that begins a line, outside any other. */
function* objectsIn(text: string): Generator {
  const starts = /^[ \t\uFEFF]*\{\s*"/gm;
  for (let start = starts.exec(text); start; start = starts.exec(text)) {
    const from = text.indexOf("{", start.index);
    let depth = 0;
    for (const { 0: token, index } of text.slice(from).matchAll(TOKEN)) {
      depth += token === "{" ? 1 : token === "}" ? -1 : 0;
      if (depth > 0) continue;
      try {
        yield JSON.parse(text.slice(from, from + index + 1));
        starts.lastIndex = from + index;
      } catch {
        // A log line that only looks like JSON.
      }
      break;
    }
  }
}
