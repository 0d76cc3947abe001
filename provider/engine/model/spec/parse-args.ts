import type { z } from "zod";
import { type ArgumentPath, InvalidArguments } from "../error";

export function parseArgs<Schema extends z.ZodType>(
  schema: Schema,
  args: unknown,
  path: ArgumentPath = [],
): z.output<Schema> {
  const result = schema.safeParse(withoutNulls(args), { error: plainMessage });
  if (result.success) return result.data;
  throw new InvalidArguments(
    result.error.issues.map((issue) => ({
      path: [...path, ...issue.path],
      message: issue.message,
    })),
  );
}

// These never repeat the value, which may be a password.
function plainMessage(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code === "invalid_value") {
    const choices = issue.values.map((value) => JSON.stringify(value)).join(" or ");
    return issue.input === undefined ? `is required. Set it to ${choices}.` : `must be ${choices}.`;
  }
  if (issue.input === undefined) return "is required. Add it.";
  if (issue.code === "invalid_type") {
    return `must be ${/^[aeiou]/.test(issue.expected) ? "an" : "a"} ${issue.expected}.`;
  }
  if (issue.code === "too_small" && issue.origin === "array") return "is empty. Add an entry.";
  return undefined;
}

function withoutNulls(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutNulls);
  if (typeof value !== "object" || value === null) return value;
  const present = Object.entries(value).filter(
    ([, child]) => child !== null && child !== undefined,
  );
  return Object.fromEntries(present.map(([key, child]) => [key, withoutNulls(child)]));
}
