import { printable } from "../engine/operations/text";

const safe = (text: string): string => text.split("\n").map(printable).join("\n");

export function print(text: string): void {
  console.log(safe(text));
}

export function printError(text: string): void {
  console.error(safe(text));
}

export function printJson(value: unknown): void {
  console.log(JSON.stringify(value, undefined, 2));
}

export const NO_TABLES =
  "No table is managed in this database. Check the connection, or run `pulumi up` first.";
