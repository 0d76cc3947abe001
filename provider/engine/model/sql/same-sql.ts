const TOKEN = /'(?:[^']|'')*'|"(?:[^"]|"")*"|::|[\w$]+|\S/g;
const CAST_OF_LITERAL =
  /('(?:[^']|'')*')(?:::(?:timestamp with(?:out)? time zone|time with(?:out)? time zone|character varying|double precision|[\w.]+)(?:\[\])?)?/gi;

/** Whether two pieces of SQL differ in no more than what PostgreSQL adds when it prints one. */
export function isSameSql(one: string, other: string): boolean {
  return essenceOf(one).join(" ") === essenceOf(other).join(" ");
}

/** The same, but for names that are not among `columns` in `before` and have become ones that are. */
export function isSameSqlAfterRename(
  before: string,
  after: string,
  columns: readonly string[],
): boolean {
  const [old, present] = [essenceOf(before), essenceOf(after)];
  const isColumn = (token = ""): boolean =>
    columns.includes(token.replace(/^"(.*)"$/s, "$1").replaceAll('""', '"'));
  return (
    old.length === present.length &&
    old.every(
      (token, at) =>
        token === present[at] ||
        (/^["\p{L}_]/u.test(token) && !isColumn(token) && isColumn(present[at])),
    )
  );
}

function essenceOf(sql: string): string[] {
  return (
    sql
      .replace(CAST_OF_LITERAL, "$1")
      .replace(/::text\b/gi, "")
      .match(TOKEN) ?? []
  )
    .map((token) =>
      /^['"]/.test(token) ? token.replace(/^"([a-z_][a-z\d_]*)"$/, "$1") : token.toLowerCase(),
    )
    .filter(
      (token, at, all) =>
        !["(", ")", "asc"].includes(token) &&
        !isUsualSchema(token, all[at + 1]) &&
        !isUsualSchema(all[at - 1], token),
    )
    .map((token) => token.replace(/^'(-?[\d.]+)'$/, "$1"));
}

const isUsualSchema = (name: string | undefined, next: string | undefined): boolean =>
  next === "." && (name === "public" || name === "pg_catalog");
