import type { Command } from "commander";
import { unpartition } from "../engine/operations/unpartition";
import {
  oneTableCommand,
  type OneTableFlags,
  optionsOf,
  printTableResult,
} from "./one-table-command";

export function unpartitionCommand(): Command {
  return oneTableCommand("unpartition")
    .description("turn a partitioned table back into a plain one, online")
    .action(async (flags: OneTableFlags) => {
      printTableResult(await unpartition(optionsOf(flags)), flags);
    });
}
