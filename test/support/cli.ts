import path from "node:path";
import { CHECKOUT } from "./pulumi-project";
import { startProcess } from "./run-process";

const MAIN = path.join(CHECKOUT, "dist/provider/cli/main.js");

export const startCli = (env, ...args: string[]) =>
  startProcess(process.execPath, [MAIN, ...args], { env });

export const cli = (db, ...args: string[]) => startCli({ DATABASE_URL: db.url }, ...args).finished;
