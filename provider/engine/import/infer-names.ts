import { DEFAULT_NAME_PATTERN, fillPattern, type NameFields } from "../model/keys/partition-name";

export interface NamedPartition {
  readonly name: string;
  readonly fields: NameFields;
}

const FIELD_ORDERS = [
  ["yyyy", "mm", "dd", "hh", "mi", "ss"],
  ["iyyy", "iw"],
  ["yyyy", "q"],
  ["dd", "mm", "yyyy"],
  ["mm", "yyyy"],
  ["from"],
];

/** The pattern that gives the newest partitions their names, if there is one. */
export function namePatternOf(partitions: readonly NamedPartition[]): string | undefined {
  const newest = partitions.at(-1);
  if (!newest || /[{}]/.test(newest.name)) return undefined;
  const candidates = [
    DEFAULT_NAME_PATTERN,
    ...FIELD_ORDERS.flatMap((order) => patternFrom(newest, order) ?? []),
  ];
  return candidates.find((pattern) =>
    partitions.every(({ name, fields }) => fillPattern(pattern, fields) === name),
  );
}

/** Each run of digits has to be some fields, in this order. */
function patternFrom(
  { name, fields }: NamedPartition,
  order: readonly string[],
): string | undefined {
  const { parent = "" } = fields;
  const at = name.indexOf(parent);
  const [head, tail] =
    at < 0 ? ["", name] : [`${name.slice(0, at)}{parent}`, name.slice(at + parent.length)];
  const left = [...order];
  let pattern = "";
  for (let rest = tail; rest !== "";) {
    const value = fields[left[0] ?? ""];
    const isField = value !== undefined && rest.startsWith(value);
    if (!isField && /^\d/.test(rest) && left.length < order.length) return undefined;
    pattern += isField ? `{${left.shift() ?? ""}}` : rest.slice(0, 1);
    rest = rest.slice(isField ? value.length : 1);
  }
  return left.length < order.length ? head + pattern : undefined;
}
