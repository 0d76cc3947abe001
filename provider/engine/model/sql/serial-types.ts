const SERIAL_TYPES = new Map([
  ["smallserial", "smallint"],
  ["serial2", "smallint"],
  ["serial", "integer"],
  ["serial4", "integer"],
  ["bigserial", "bigint"],
  ["serial8", "bigint"],
]);

/** `serial` and its kin are shorthands that only a column definition takes. */
export function realType(type: string): string {
  return SERIAL_TYPES.get(type.toLowerCase()) ?? type;
}
