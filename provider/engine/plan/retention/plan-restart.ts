import { nextInSequence } from "../../inspect/questions/key-questions";
import { leftAnotherTable } from "../../inspect/questions/record-questions";
import { highest } from "../../model/keys/key-range";
import { isIntegerKey } from "../../model/keys/key-type";
import { call } from "../../model/sql/call";
import { qualified } from "../../model/sql/quote";
import { type Step, transaction } from "../../model/step/step";
import { highestKeys } from "../rules/highest-keys";
import { type ExpiredRange, isRangeLevel, type Level, type RangeLevel } from "../tree/level";
import { heldTables } from "./held-tables";

/**
 * When a table's ids start again, what it held from before would bar their ranges, or come back among
 * the new rows. The twin of routines/keeper/plan-restart.sql.
 */
export function planRestart(top: Level): Step[] {
  if (!isRangeLevel(top) || !isIntegerKey(top.key.type) || !top.record?.expired.length) return [];
  const held = heldTables(top, undefined)
    .filter(
      ({ partition, orphan }) =>
        partition.parent === top.relation.oid || (orphan && partition.keyColumn === top.key.column),
    )
    .map(({ partition }) => partition)
    .filter(({ state }) => state === "detached");
  if (held.length === 0 || !(wasMadeAgain(top, held) || hasGoneBack(top, held))) return [];
  return held.map(({ name }, at) =>
    transaction("alter-partition", `set aside ${qualified(name)}, whose ids are being used again`, {
      headline: "set aside {partitions} whose ids are being used again",
      preparation: [call("set_aside_held", name)],
      replans: at === held.length - 1,
    }),
  );
}

function wasMadeAgain(
  { ask, relation, server }: RangeLevel,
  held: readonly ExpiredRange[],
): boolean {
  const orphans = held.filter(({ parent }) => parent !== relation.oid).map(({ oid }) => oid);
  return (
    orphans.length > 0 &&
    server.catalog.isCurrent &&
    ask(leftAnotherTable(orphans, relation.oid)) === true
  );
}

/** Whether the sequence is below keys that it had passed. After a jump it is too, with no restart. */
function hasGoneBack(top: RangeLevel, held: readonly ExpiredRange[]): boolean {
  const next = nextInSequence(top.ask, top.relation.oid, top.key.column);
  if (next === undefined) return false;
  const passed = held.some(({ jumped }) => jumped) ? undefined : top.state?.lastPresent;
  return (
    highest(next, passed, ...held.map(({ to, jumped }) => (jumped ? undefined : to))) > next &&
    highestKeys(top)?.every((key) => key < next) === true
  );
}
