import { managersOf, type OtherManager } from "../inspect/questions/other-managers";
import { formatDuration, parseDuration, roughMilliseconds } from "../model/keys/duration";
import type { Branch } from "../model/snapshot/relation";
import { parseInterval } from "../model/spec/interval";
import { isIntegerText } from "../model/spec/policy-spec";
import { policyArgs } from "./declared-args";
import { labelOf } from "./infer-layout";
import { type Args, type Inference, integerArg, unlessEmpty } from "./inference";

// The retention that a table has now. What is printed is never shorter.

const lengthOf = (keep: string): number =>
  isIntegerText(keep) ? Number(keep) : roughMilliseconds(parseDuration(keep));
const keepArg = (keep: string): string | number =>
  isIntegerText(keep) ? integerArg(keep) : formatDuration(parseDuration(keep));

/** `layouts` are the arguments of the table's levels, from the top. */
export function inferPolicy(inference: Inference, layouts: readonly Args[]): Args | undefined {
  const { record, relation, note } = inference;
  if (record?.policy) return policyArgs(record.policy);
  const managers = new Map(
    managersOf(inference).map(({ branch, manager }) => [branch?.oid, withUnit(manager)]),
  );
  let [policy, carried]: [Args | undefined, readonly Branch[]] = [undefined, []];
  let [above, branches]: [Branch[], Branch[]] = [[], [relation]];
  for (const [depth, { type }] of layouts.entries()) {
    const found = branches.map(({ oid }) => managers.get(oid));
    // A policy measures the highest level of its kind.
    const isMeasured =
      (type === "time" || type === "integer") &&
      layouts.findIndex((each) => each.type === type) === depth;
    if (
      !policy &&
      isMeasured &&
      found.length > 0 &&
      found.every((each) => each?.keep !== undefined)
    ) {
      const parents = layouts[depth - 1]?.type === "list" ? above : [];
      [policy, carried] = [retentionOf(branches, managers, parents), branches];
    }
    [above, branches] = [
      branches,
      branches.flatMap(({ partitions }) =>
        partitions.filter(({ partitioning, bound }) => partitioning && bound !== "DEFAULT"),
      ),
    ];
  }
  for (const [oid, { manager, keep, column = "" }] of managers) {
    if (keep !== undefined && !carried.some((each) => each.oid === oid))
      note(
        `${manager} has a retention of ${keep} on a level by ${column}, which one policy cannot express here. It no longer applies.`,
      );
  }
  const [first] = [...carried, relation].flatMap(({ oid }) => managers.get(oid) ?? []);
  const tiers = tiersOf(inference, first, policy);
  for (const { minMax } of managers.values()) {
    if (minMax && minMax.columns.join() !== first?.minMax?.columns.join())
      note(
        `constraint_cols (${minMax.columns.join(", ")}) of a lower level is left out. A tier's minMax does the same.`,
      );
  }
  return tiers ? { action: "detach", ...policy, tiers } : policy;
}

/** PostgreSQL reads a bare number as seconds. */
function withUnit(manager: OtherManager): OtherManager {
  const { keep = "", interval = "0" } = manager;
  return isIntegerText(keep) && !isIntegerText(interval)
    ? { ...manager, keep: `${keep} seconds` }
    : manager;
}

/** The longest, with an override for each list partition that has a shorter one. */
function retentionOf(
  branches: readonly Branch[],
  managers: ReadonlyMap<number | undefined, OtherManager>,
  lists: readonly Branch[],
): Args {
  const settings = branches.flatMap((branch) => {
    const { keep } = managers.get(branch.oid) ?? {};
    const list = lists.length === 1 ? lists[0] : undefined;
    return keep === undefined ? [] : { keep, label: list && labelOf(list, branch) };
  });
  const { keep } = settings.reduce((one, other) =>
    lengthOf(other.keep) > lengthOf(one.keep) ? other : one,
  );
  // What another level would have detached first was never dropped.
  const expiring = [...managers.values()].filter((each) => each.keep !== undefined);
  const schema = expiring.find(({ archiveSchema }) => archiveSchema)?.archiveSchema;
  const shorter = settings.flatMap((each) =>
    each.label !== undefined && each.keep !== keep ? [[each.label, keepArg(each.keep)]] : [],
  );
  return {
    keep: keepArg(keep),
    overrides: unlessEmpty(Object.fromEntries(shorter) as Args),
    action: expiring.some(({ action }) => action === "detach") ? "detach" : "drop",
    archive: schema && { schema },
  };
}

function tiersOf(
  { note }: Inference,
  manager: OtherManager | undefined,
  policy: Args | undefined,
): Args[] | undefined {
  const { minMax, interval } = manager ?? {};
  if (!minMax || interval === undefined) return undefined;
  const times = Math.max(1, minMax.after + 1);
  const scaled = (): string => {
    const { months, days, milliseconds } = parseInterval(interval);
    return formatDuration({
      months: months * times,
      days: days * times,
      milliseconds: milliseconds * times,
    });
  };
  const after = isIntegerText(interval) ? String(BigInt(interval) * BigInt(times)) : scaled();
  const keep = policy?.keep as string | number | undefined;
  if (keep === undefined || lengthOf(after) < lengthOf(String(keep)))
    return [{ after: keepArg(after), minMax: minMax.columns }];
  note("constraint_cols is left out, since partitions expire before they are old enough for it.");
  return undefined;
}
