import type { Command } from "commander";
import type { JournalRun } from "../engine/model/public/public-types";
import { history } from "../engine/operations/history";
import { count, qualified } from "../engine/operations/text";
import { databaseCommand, type DatabaseFlags, targetOf } from "./database-command";
import { print, printJson } from "./output";
import { time } from "./status-lines";

const STEPS_SHOWN = 10;

export function historyCommand(): Command {
  return databaseCommand("history")
    .description("show the journal, newest run first")
    .option("--limit <runs>", "how many runs (default: 20)", Number)
    .option("--failed", "only runs that did not succeed")
    .action(async (flags: DatabaseFlags & { limit?: number; failed?: boolean }) => {
      const result = await history({
        ...targetOf(flags),
        limit: flags.limit,
        failed: flags.failed,
      });
      if (flags.json) printJson(result);
      else print(result.runs.flatMap(describeRun).join("\n") || "The journal has no such run.");
    });
}

function describeRun({
  schema = "",
  name = "",
  task,
  runner,
  startedAt,
  outcome,
  error,
  steps,
}: JournalRun): string[] {
  const shown = steps.filter((step, at) => at < STEPS_SHOWN || step.error);
  const lines = shown.map((step) => {
    const details = [
      `${step.milliseconds} ms`,
      step.attempts > 1 && count(step.attempts, "attempt"),
      step.rows && count(step.rows, "row"),
    ];
    return `  ${step.error ? "FAILED: " : ""}${step.summary} (${details.filter(Boolean).join(", ")})`;
  });
  return [
    `${time(startedAt)}  ${task === undefined ? qualified({ schema, name }) : `task ${task}`}  ${runner}  ${outcome}`,
    ...lines,
    ...(shown.length < steps.length
      ? [`  ... ${steps.length - shown.length} more; see --json`]
      : []),
    ...(error ? [`  ${error}`] : []),
  ];
}
