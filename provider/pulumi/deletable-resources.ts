import { execFile } from "node:child_process";
import { promisify } from "node:util";

const TIMEOUT_MS = 60_000;

interface Exported {
  readonly deployment?: {
    readonly resources?: readonly { id?: string; retainOnDelete?: boolean }[];
  };
}

/**
 * The ids of the resources that Pulumi deletes once a program lacks them. A program cannot see its
 * state, so this asks the CLI, and gives nothing if that cannot answer.
 */
export async function deletableResources(stack: string): Promise<Set<string> | undefined> {
  try {
    const args = ["stack", "export", "--non-interactive", `--stack=${stack}`];
    const { stdout } = await promisify(execFile)("pulumi", args, {
      timeout: TIMEOUT_MS,
      maxBuffer: Infinity,
    });
    const { resources = [] } = (JSON.parse(stdout) as Exported).deployment ?? {};
    return new Set(
      resources.filter(({ retainOnDelete }) => !retainOnDelete).flatMap(({ id }) => id ?? []),
    );
  } catch {
    return undefined;
  }
}
