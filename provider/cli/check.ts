import type { Command } from "commander";
import type { CheckResult } from "../engine/model/public/public-types";
import { check } from "../engine/operations/check";
import { count, printable } from "../engine/operations/text";
import { databaseCommand, type DatabaseFlags, targetOf } from "./database-command";
import { printJson } from "./output";

const EXIT_CODES = { ok: 0, warning: 1, critical: 2, unknown: 3 };
const PROBLEMS_SHOWN = 3;

export function checkCommand(): Command {
  return databaseCommand("check")
    .description(
      "a Nagios plugin: one line, and exit code 0 (ok), 1 (warning), 2 (critical) or 3 (unknown)",
    )
    .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : EXIT_CODES.unknown))
    .action(async (flags: DatabaseFlags) => {
      const result = await check(targetOf(flags)).catch((error: unknown) => ({
        status: "unknown" as const,
        error: (error as Error).message,
      }));
      process.exitCode = EXIT_CODES[result.status];
      if (flags.json) printJson(result);
      else
        console.log(
          `PGPARTITION ${result.status.toUpperCase()} - ${"error" in result ? oneLine(result.error) : describe(result)}`,
        );
    });
}

// A bar would begin Nagios's performance data.
const oneLine = (text: string): string =>
  printable(text.replace(/\s*\n\s*/g, " ")).replaceAll("|", "/");

function describe({ findings }: CheckResult): string {
  const problems = findings.filter(({ status }) => status !== "ok");
  const jobs = new Set(findings.map(({ job }) => job)).size;
  const shown = problems
    .slice(0, PROBLEMS_SHOWN)
    .map(({ job, message = "" }) => `${job}: ${message}`);
  if (problems.length > PROBLEMS_SHOWN)
    shown.push(`${problems.length - PROBLEMS_SHOWN} more; see --json.`);
  const tally = (wanted: string): number =>
    problems.filter(({ status }) => status === wanted).length;
  return `${oneLine(shown.join(" ")) || `${count(jobs, "job")} in order`} | jobs=${jobs} warnings=${tally("warning")} critical=${tally("critical")}`;
}
