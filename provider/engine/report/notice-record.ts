import { z } from "zod";

// What concerns a stack and none of its resources. A preview carries it as one line of JSON.

const MARK = "pgpartition-notice ";

const noticeSchema = z.object({
  text: z.string(),
  /** Something is in force that the program does not declare. */
  isLeftInForce: z.boolean().optional(),
  /** The id that its resource had. If the preview deletes that, the notice is void. */
  holder: z.string().optional(),
});

export type Notice = z.output<typeof noticeSchema>;

export function formatNotice(notice: Notice): string {
  // Pulumi would take `<{%` for the start of a colour.
  return MARK + JSON.stringify({ format: 1, ...notice }).replaceAll("<", "\\u003c");
}

/** Nothing for any other line, or a notice of another format. */
export function readNotice(line: string): Notice | undefined {
  try {
    const schema = noticeSchema.extend({ format: z.literal(1) });
    return line.startsWith(MARK)
      ? schema.safeParse(JSON.parse(line.slice(MARK.length))).data
      : undefined;
  } catch {
    return undefined;
  }
}
