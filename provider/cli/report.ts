import { Command, Option } from "commander";
import { readFile } from "node:fs/promises";
import { buffer } from "node:stream/consumers";
import { PgPartitionError } from "../engine/model/error";
import { printJson } from "./output";
import { decode } from "./report/json-objects";
import { readPreview } from "./report/read-preview";
import { readTerraformPlan } from "./report/read-terraform-plan";
import { renderMarkdown } from "./report/render-markdown";
import { type Review, reviewPreview } from "./report/review-preview";
import { reviewTerraformPlan } from "./report/review-terraform-plan";

const FOUND = 2;

// A preview that failed, or could not look, proves nothing, so it does not pass.
const FINDS = {
  "data-loss": ({ resources, errors }: Review) =>
    errors.length > 0 || resources.some(({ dataLoss }) => dataLoss !== "no"),
  changes: ({ resources, errors, leftInForce }: Review) =>
    errors.length + leftInForce.length > 0 ||
    resources.some(({ operation, checked }) => operation !== "same" || !checked),
};

export function reportCommand(): Command {
  return new Command("report")
    .description(
      "turn `pulumi preview --json` or `tofu plan -json` into Markdown for a pull request",
    )
    .argument("[file]", "the saved preview (default: standard input)")
    .addOption(
      new Option("--fail-on <what>", `exit with ${FOUND} if the preview has this`).choices(
        Object.keys(FINDS),
      ),
    )
    .option("--json", "print the result as JSON")
    .action(
      async (
        file: string | undefined,
        { failOn, json }: { failOn?: keyof typeof FINDS; json?: boolean },
      ) => {
        const path = file === "-" ? undefined : file;
        const [text, source] = [decode(await readInput(path)), path ?? "The input"];
        const plan = readTerraformPlan(text, source);
        const review = plan ? reviewTerraformPlan(plan) : reviewPreview(readPreview(text, source));
        if (json) printJson(review);
        else process.stdout.write(renderMarkdown(review));
        if (failOn && FINDS[failOn](review)) process.exitCode = FOUND;
      },
    );
}

async function readInput(path: string | undefined): Promise<Buffer> {
  if (path === undefined) return process.stdin.isTTY ? Buffer.alloc(0) : buffer(process.stdin);
  return readFile(path).catch((cause: unknown) => {
    throw new PgPartitionError(
      "missing",
      `Could not read ${path} (${(cause as NodeJS.ErrnoException).code ?? ""}). Give the file that \`pulumi preview --json\` wrote.`,
      { cause },
    );
  });
}
