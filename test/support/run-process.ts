import { spawn } from "node:child_process";
import { once } from "node:events";

/** The environment without anything that could point a test at a real database or Pulumi account. */
export function cleanEnvironment() {
  const inherited = Object.entries(process.env);
  return Object.fromEntries(
    inherited.filter(
      ([name]) =>
        !/^(PG|PULUMI_|AWS_|DATABASE_URL$|NODE_PATH$|npm_(?!config_registry))/i.test(name),
    ),
  );
}

export function startProcess(command: string, args: string[], { cwd = ".", env = {} } = {}) {
  const child = spawn(command, args, {
    cwd,
    env: { ...cleanEnvironment(), ...env },
    stdio: ["ignore", "pipe", "pipe"],
  });
  const text = { stdout: "", stderr: "", output: "" };
  for (const stream of ["stdout", "stderr"]) {
    child[stream].setEncoding("utf8").on("data", (chunk) => {
      text[stream] += chunk;
      text.output += chunk;
    });
  }
  return {
    pid: child.pid,
    text,
    finished: once(child, "close").then(([code]) => ({ code, ...text })),
  };
}

export const runProcess = (...args: Parameters<typeof startProcess>) =>
  startProcess(...args).finished;

/** Throws with the output unless the process succeeded. */
export async function succeed(finished: ReturnType<typeof runProcess>) {
  const result = await finished;
  if (result.code !== 0) throw new Error(`Exit code ${result.code}:\n${result.output}`);
  return result;
}

/** Ends a process and all of its descendants at once, as a lost machine would. */
export async function killTree(pid: number) {
  const { stdout } = await runProcess("ps", ["-A", "-o", "pid=,ppid="]);
  const pairs = stdout
    .trim()
    .split("\n")
    .map((line) => line.trim().split(/\s+/).map(Number));
  const doomed = [pid];
  for (const parent of doomed) {
    doomed.push(...pairs.filter(([, ppid]) => ppid === parent).map(([child]) => child));
  }
  for (const each of doomed) {
    try {
      process.kill(each, "SIGKILL");
    } catch {
      // It has ended by itself.
    }
  }
}
