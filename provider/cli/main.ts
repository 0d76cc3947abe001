#!/usr/bin/env node
import { Command } from "commander";
import { PgPartitionError } from "../engine/model/error";
import { checkCommand } from "./check";
import { withoutEchoedUrls } from "./database-command";
import { historyCommand } from "./history";
import { importCommand } from "./import";
import { maintainCommand } from "./maintain";
import { printError } from "./output";
import { VERSION } from "./package";
import { reportCommand } from "./report";
import { restoreCommand } from "./restore";
import { statusCommand } from "./status";
import { terraformPluginCommand } from "./terraform-plugin";
import { unmanageCommand } from "./unmanage";
import { unpartitionCommand } from "./unpartition";
import { workerCommand } from "./worker";

// `pgpartition status | head` closes the pipe early.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") throw error;
});

// Node.js would put its process id first, and advice on tracing last.
process.removeAllListeners("warning").on("warning", ({ message }) => {
  printError(`warning: ${message}`);
});

withoutEchoedUrls(new Command("pgpartition"))
  .description("Maintain and inspect the tables that pulumi-pgpartition manages.")
  .version(VERSION)
  .addCommand(maintainCommand())
  .addCommand(workerCommand())
  .addCommand(statusCommand())
  .addCommand(checkCommand())
  .addCommand(historyCommand())
  .addCommand(importCommand())
  .addCommand(reportCommand())
  .addCommand(restoreCommand())
  .addCommand(terraformPluginCommand())
  .addCommand(unmanageCommand())
  .addCommand(unpartitionCommand())
  .parseAsync()
  .catch((error: unknown) => {
    if (!(error instanceof PgPartitionError)) throw error;
    printError(`error: ${error.message}`);
    process.exitCode = 1;
  });
