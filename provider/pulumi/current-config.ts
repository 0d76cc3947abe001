import { execFile } from "node:child_process";
import { promisify } from "node:util";

/** Looks up a key of the stack's config, such as `pgpartition:url`. */
export type StackConfig = (key: string) => unknown;

const TIMEOUT_MS = 30_000;
const configs = new Map<string, Promise<StackConfig>>();

/**
 * Refresh and destroy give a provider the config of the last deployment, from state. This asks the
 * Pulumi CLI for the config as it is now, and finds nothing if the CLI cannot answer unprompted.
 */
export function currentConfig(stack: string): Promise<StackConfig> {
  const config = configs.get(stack) ?? askPulumi(stack).catch(() => () => undefined);
  configs.set(stack, config);
  return config;
}

async function askPulumi(stack: string): Promise<StackConfig> {
  const args = ["config", "--json", "--show-secrets", "--non-interactive", `--stack=${stack}`];
  const { stdout } = await promisify(execFile)("pulumi", args, { timeout: TIMEOUT_MS });
  const entries = JSON.parse(stdout) as Record<string, { value?: string } | undefined>;
  return (key) => entries[key]?.value;
}
