import { type OtherManager, otherManagerOf, withSchema } from "../inspect/questions/other-managers";
import { readBound } from "../model/keys/bound";
import { toDate } from "../model/keys/calendar";
import { formatDuration } from "../model/keys/duration";
import { type Encoding, isBuiltIn, isFunctions } from "../model/keys/encoding";
import { type Grid, integerGrid } from "../model/keys/grid";
import { ascending, floorDivide, isFiniteKey, type KeyRange } from "../model/keys/key-range";
import {
  holdsWallClock,
  type IntegerKeyType,
  isIntegerKey,
  type KeyType,
  parseBound,
  prepareBounds,
} from "../model/keys/key-type";
import type { Branch, Partition } from "../model/snapshot/relation";
import { encodingArgs, encodingSchema } from "../model/spec/encoding-spec";
import { parseInterval } from "../model/spec/interval";
import { keyTypeIn } from "../plan/tree/keys";
import { cellsInARow, fitTimeGrid } from "./fit-grid";
import { type Ends, guessEncoding, looksLikeSnowflakes, mayCountTime } from "./guess-encoding";
import { namePatternOf } from "./infer-names";
import { type Args, type Inference, integerArg } from "./inference";

// The time or integer layout that carries on where a level's partitions end.

type Range = Partition & KeyRange;

/** How many of the newest partitions a layout is held against, and how many have to be its cells. */
const [COMPARED, RECENT] = [400, 3];

/** More holes than this are left unfilled. */
const MOST_HOLES = 30n;

export interface Rolling {
  readonly layout: Args;
  readonly partitionName?: string;
}

export function inferRolling(inference: Inference, branch: Branch): Rolling | undefined {
  const { ask, note, table } = inference;
  const [key, ...others] = branch.partitioning?.key ?? [];
  if (key?.column === undefined || others.length > 0) return undefined;
  const manager = otherManagerOf(ask, branch.name, table);
  const partitions = branch.partitions.filter(({ bound }) => bound !== "DEFAULT");
  const encoding = encodingOf(inference, key.type, partitions, manager);
  const found = keyTypeIn(inference, key.type, encoding);
  const type = found && branch.partitioning?.strategy === "list" ? "list" : found;
  if (!type) return undefined;
  prepareBounds(
    type,
    [],
    partitions.map(({ bound }) => bound),
  );
  const ranges = ascending(
    partitions.map((each) => ({ ...each, ...parseBound(type, each.bound) })),
  ).filter(({ from, to }) => isFiniteKey(from) && isFiniteKey(to) && from < to);
  if (ranges.length === 0) return undefined;

  const catchAll = partitions.find(({ bound }) => bound.endsWith(" TO (MAXVALUE)"));
  if (catchAll)
    note(
      `${catchAll.name.name} takes all later rows, so no partition can be made ahead. Drop it if it is empty, or else add reshapeHistory: true, which splits it.`,
    );
  const compared = ranges.slice(-COMPARED);
  const { grid, args } = isIntegerKey(type)
    ? byWidth(type, compared, manager)
    : byClock(inference, type, compared, manager);
  const matches = cellsInARow(grid, compared);
  if (matches < Math.min(RECENT, ranges.length))
    note(
      `No one interval gives the newest partitions of ${branch.name.name} their bounds. They stay as they are, and new ones follow the interval below.`,
    );
  const named = compared.slice(-Math.max(1, Math.min(RECENT, matches))).map(({ name, from }) => ({
    name: name.name,
    fields: { parent: branch.name.name, ...grid.nameFields(from) },
  }));
  const partitionName = namePatternOf(named);
  if (partitionName === undefined)
    note(
      `partitionName cannot give a name like ${named.at(-1)?.name ?? ""}, so new partitions are named otherwise. Whatever else creates or names them has to stop.`,
    );
  return {
    partitionName,
    layout: {
      type: isIntegerKey(type) ? "integer" : "time",
      ...(key.expression === undefined ? { column: key.column } : { expression: key.expression }),
      ...args,
      encoding: encoding && encodingArgs(encoding),
      start: startOf(inference, type, grid, ranges, catchAll !== undefined),
    },
  };
}

function encodingOf(
  { ask, server, note }: Inference,
  sqlType: string,
  partitions: readonly Partition[],
  manager: OtherManager | undefined,
): Encoding | undefined {
  const given = manager?.encoding;
  if (given !== undefined) {
    if (isBuiltIn(given)) return given;
    const [, encode, decode] = given.split(":").map((name) => ask(withSchema(name)));
    if (sqlType === "uuid" && given.includes("uuid7")) return "uuidv7";
    return isFunctions(given) ? encodingSchema.safeParse({ encode, decode }).data : undefined;
  }
  const newest = partitions
    .map(({ bound }) => readBound(bound))
    .flatMap((bound): Ends[] => {
      const [from, to] = bound.kind === "range" ? [bound.from[0], bound.to[0]] : [];
      return typeof from === "object" && typeof to === "object" ? [[from.text, to.text]] : [];
    })
    .sort(([one], [other]) => one.length - other.length || (one < other ? -1 : 1))
    .slice(-RECENT);
  const guess = manager ? undefined : guessEncoding(sqlType, newest, server.now);
  if (guess)
    note(
      `The bounds read as times in the encoding "${guess}", which is a guess. If the key holds no time, use the layout "integer" or "range".`,
    );
  else if (sqlType === "bigint" && looksLikeSnowflakes(newest))
    note(
      `The bounds look like Snowflake ids, whose epoch they do not tell. If so, use the layout "time" with encoding: { snowflake: { epoch, shift } }, which follows the clock.`,
    );
  else if (!manager && mayCountTime(sqlType, newest, server.now))
    note(
      `The bounds are no round times, but may count time since 1970. If so, use the layout "time" with an encoding, which follows the clock.`,
    );
  return guess;
}

function byWidth(
  type: IntegerKeyType,
  ranges: readonly Range[],
  manager: OtherManager | undefined,
): { grid: Grid; args: Args } {
  const { from, to } = ranges.at(-1) ?? { from: 0n, to: 1n };
  const width = /^\d+$/.test(manager?.interval ?? "") ? BigInt(manager?.interval ?? "") : to - from;
  const origin = to - floorDivide(to, width) * width;
  return {
    grid: integerGrid(width, type, origin),
    args: {
      interval: integerArg(width),
      origin: origin === 0n ? undefined : integerArg(origin),
      premake: manager?.premake,
    },
  };
}

function byClock(
  { serverZone, server, note }: Inference,
  type: KeyType,
  ranges: readonly Range[],
  manager: OtherManager | undefined,
): { grid: Grid; args: Args } {
  const isWallClock = holdsWallClock(type);
  const given = manager?.interval === undefined ? undefined : parseInterval(manager.interval);
  const { interval, zone, origin, grid } = fitTimeGrid(
    ranges,
    isWallClock ? ["UTC"] : [serverZone, "UTC"],
    !isWallClock,
    given,
  );
  const timeZone = isWallClock ? serverZone : zone;
  if (isWallClock && serverZone !== "UTC")
    note(
      `The key has no zone of its own, and is taken to hold the time in ${serverZone}, as the server's sessions do. If it holds another, change timeZone.`,
    );
  if (timeZone !== "UTC" && timeZone !== serverZone)
    note(
      `The bounds are midnights in ${timeZone}, which is a guess among the zones with those clocks. Check timeZone.`,
    );
  const ahead = ranges.filter(({ from }) => from > server.now).length;
  return {
    grid,
    args: {
      interval: formatDuration(interval),
      premake: manager?.premake ?? Math.min(30, Math.max(1, ahead)),
      timeZone: timeZone === "UTC" ? undefined : timeZone,
      origin: origin === undefined ? undefined : momentOf(origin),
    },
  };
}

const momentOf = (wallClock: bigint): string =>
  toDate(wallClock)
    .toISOString()
    .replace(/(T00:00:00)?\.000Z$/, "");

/** Holes are filled from the first partition on, which is too much for a table that is sparse or long idle. */
function startOf(
  { server, note }: Inference,
  type: KeyType,
  grid: Grid,
  ranges: readonly Range[],
  isCaught: boolean,
): unknown {
  const { from, to } = ranges.at(-1) ?? { from: 0n, to: 1n };
  const present = isIntegerKey(type) || isCaught ? to : server.now;
  const covered = ranges.reduce((sum, each) => sum + each.to - each.from, 0n);
  const isMany = (keys: bigint): boolean => keys > MOST_HOLES * (to - from);
  if (!isMany((present > to ? present : to) - (ranges[0]?.from ?? from) - covered))
    return undefined;
  const unbroken = ranges.findLast((each, at) => ranges[at - 1]?.to !== each.from)?.from ?? from;
  const start = isMany(present - to) ? present : unbroken;
  note("Many earlier ranges have no partition. start leaves them so, until a row comes for one.");
  if (isIntegerKey(type)) return integerArg(start);
  const moment = toDate(
    holdsWallClock(type) && start === present ? start - 86_400_000_000n : grid.cellAt(start).from,
  ).toISOString();
  return holdsWallClock(type) ? moment.slice(0, -1) : moment;
}
