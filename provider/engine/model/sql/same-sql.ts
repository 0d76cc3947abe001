const TOKEN = /'(?:[^']|'')*'|"(?:[^"]|"")*"|::|[\w$]+|\S/g;
const CAST_OF_LITERAL =
  /('(?:[^']|'')*')(?:::(?:timestamp with(?:out)? time zone|time with(?:out)? time zone|character varying|double precision|[\w.]+)(?:\[\])?)?/gi;

/** Whether two pieces of SQL differ in no more than what PostgreSQL adds when it prints one. */
export function isSameSql(one: string, other: string): boolean {
  return essenceOf(one) === essenceOf(other);
}

function essenceOf(sql: string): string {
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
    .map((token) => token.replace(/^'(-?[\d.]+)'$/, "$1"))
    .join(" ");
}

const isUsualSchema = (name: string | undefined, next: string | undefined): boolean =>
  next === "." && (name === "public" || name === "pg_catalog");
