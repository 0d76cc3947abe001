import { asTableFailure } from "../engine/model/error";
import type { InForce } from "../engine/model/snapshot/in-force";
import type { Database } from "../engine/operations/connect";
import { groupBy, type Notice } from "../engine/operations/reports";
import { commandToEnd, describeInForce, forgetDeclaration } from "../engine/operations/stack";
import { count, qualified } from "../engine/operations/text";

// What an audit has found, in words.

export async function leftInForce(
  database: Database,
  lacking: readonly InForce[],
  inForce: readonly InForce[],
  {
    deletable,
    mayWrite,
  }: {
    readonly deletable: () => Promise<ReadonlySet<string> | undefined>;
    readonly mayWrite: boolean;
  },
): Promise<Notice[]> {
  const deleted = lacking.length > 0 ? await deletable() : undefined;
  const notices: Notice[] = [];
  for (const each of lacking) {
    const { holder, isGone } = each;
    // A refresh that finds a table gone takes its resources out of the state, with no delete.
    if (isGone && mayWrite && !(await forgetDeclaration(database, each).catch(asTableFailure)))
      continue;
    if (holder !== undefined && deleted?.has(holder)) continue;
    const found = `Database "${database.settings.database}" has ${describeInForce(each)} in force, and the program does not declare it.`;
    const remedy =
      isGone && !mayWrite
        ? "Its table is gone, so the next deployment forgets it. To do that now"
        : deleted
          ? "Declare it again, or to end it"
          : "Unless this deployment deletes its resource, declare it again, or to end it";
    const staysInUse =
      each.kind === "table" &&
      inForce.some((other) => !lacking.includes(other) && isOnSameTable(other, each));
    const command = commandToEnd(each) + (staysInUse ? " --only layout" : "");
    notices.push({ holder, isLeftInForce: true, text: `${found} ${remedy}, run: ${command}` });
  }
  return notices;
}

/** `taken` are the declarations on tables that the program takes over, or has. `others` are other stacks'. */
export function takeOverNotices(
  taken: readonly InForce[],
  others: readonly InForce[],
  copied: readonly string[],
): Notice[] {
  const formers = new Set(
    taken.map((each) => (others.includes(each) ? each.stack : each.takenFrom)),
  );
  const left = others.filter(
    (each) => each.stack !== undefined && formers.has(each.stack) && !taken.includes(each),
  );
  const stays = [...groupBy(left, ({ stack = "" }) => stack)].flatMap(([stack, rest]) => {
    const endsTheRest =
      taken.some((each) => each.stack === stack) &&
      (copied.includes(stack) || rest.every(({ table }) => !table));
    const ending = rest.filter(({ kind }) => endsTheRest && kind !== "table" && kind !== "rollup");
    const staying = rest.filter((each) => !ending.includes(each));
    const commands = staying
      .filter(
        (each) =>
          each.kind === "table" ||
          !staying.some((other) => other.kind === "table" && isOnSameTable(other, each)),
      )
      .slice(0, MAX_NAMES)
      .map(commandToEnd);
    return [
      ...(ending.length > 0
        ? [`Taking over from the stack ${stack} also ends ${listOf(ending.map(describeInForce))}.`]
        : []),
      ...(staying.length > 0
        ? [
            `The stack ${stack}, which this one takes over from, also has ${listOf(staying.map(describeInForce))} here. If it no longer uses this database, take those over too, or run: ${commands.join("; ")}`,
          ]
        : []),
    ];
  });
  const shared = taken.flatMap((each) => {
    const { name, foreign = 0, ownForeign = 0, takenFrom } = each;
    const amount = others.includes(each)
      ? foreign
      : takenFrom === undefined
        ? 0
        : foreign - ownForeign;
    return amount === 0
      ? []
      : `${name} shows ${count(amount, "partition")} on another server that the first stack may still use. This stack never alters or drops those tables. Writes to them are refused where this database is known to be a copy, and else reach the first stack's rows: detach them.`;
  });
  return [...stays, ...shared].map((text) => ({ text }));
}

export function writersNotice(writers: readonly string[], { settings }: Database): Notice {
  const roles = listOf(writers.map((role) => `"${role}"`));
  return {
    text: `In database "${settings.database}", ${roles} can write to the pgpartition schema, and so run SQL as the role that maintains this stack's tables. Unless that is meant, revoke their privileges there.`,
  };
}

function isOnSameTable({ table }: InForce, other: InForce): boolean {
  return (
    table !== undefined && other.table !== undefined && qualified(table) === qualified(other.table)
  );
}

function listOf(names: readonly string[]): string {
  return (
    names.slice(0, MAX_NAMES).join(", ") +
    (names.length > MAX_NAMES ? ` and ${names.length - MAX_NAMES} more` : "")
  );
}

const MAX_NAMES = 10;
