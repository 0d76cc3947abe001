import type { NormalizedSql } from "../../model/snapshot/normalized-sql";

const GROWABLE =
  /^(character varying|bit varying|numeric|time(stamp)? with(out)? time zone|interval)$/;
const SAME_BYTES = ["character varying>text", "text>character varying", "cidr>inet", "xml>text"];

/** Whether every stored value is already one of the new type, so that no row has to be rewritten. */
export function keepsRows(from: string, to: string, normalized: NormalizedSql): boolean {
  // A domain's own limits are not known, so only a change from one to its plain type counts.
  const [own, base] = [split(normalized.typeName(from)), split(normalized.baseType(from))];
  const [old, wanted] = [own.name === base.name ? own : base, split(normalized.typeName(to))];
  if (old.name !== wanted.name) {
    return wanted.limits.length === 0 && SAME_BYTES.includes(`${old.name}>${wanted.name}`);
  }
  if (old.limits.join() === wanted.limits.join()) return true;
  const [[oldSize = Infinity, oldScale = 0], [size, scale = 0]] = [old.limits, wanted.limits];
  return GROWABLE.test(old.name) && (size === undefined || (size >= oldSize && scale === oldScale));
}

function split(type: string): { name: string; limits: number[] } {
  const [brackets = "", limits] = /\(([\d,]+)\)/.exec(type) ?? [];
  return { name: type.replace(brackets, ""), limits: limits?.split(",").map(Number) ?? [] };
}
