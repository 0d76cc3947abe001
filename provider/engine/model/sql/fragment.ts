import type * as Parser from "libpg-query";

/** The fields that are SQL by nature. */
export type FragmentKind = "type" | "expression" | "index column";

export type Fragment =
  | { readonly valid: true; readonly columns: readonly string[] }
  | { readonly valid: false; readonly reason: string };

const WRAPPERS: Record<FragmentKind, (text: string) => string> = {
  type: (text) => `SELECT CAST(NULL AS ${text})`,
  expression: (text) => `ALTER TABLE t ADD CHECK (${text})`,
  "index column": (text) => `CREATE INDEX ON t (${text})`,
};

// Each resource is checked several times, and tables share most of their types and defaults.
const fragments = new Map<string, Promise<Fragment>>();

/** Checks that `text` is exactly one thing of its kind, and lists the columns that it reads. */
export function readFragment(kind: FragmentKind, text: string): Promise<Fragment> {
  const key = `${kind}:${text}`;
  const fragment = fragments.get(key) ?? parseFragment(kind, text);
  fragments.set(key, fragment);
  return fragment;
}

async function parseFragment(kind: FragmentKind, text: string): Promise<Fragment> {
  // The parser is WebAssembly that only tables with `columns` need.
  const parser = await import("libpg-query");
  try {
    const tree = await parser.parse(WRAPPERS[kind](text));
    const reason = escapeFromBrackets((await parser.scan(text)).tokens);
    if (reason) return { valid: false, reason };
    if (nodesNamed("SubLink", tree).length > 0) {
      return { valid: false, reason: "it holds a subquery" };
    }
    return { valid: true, columns: columnsRead(tree) };
  } catch (error) {
    return { valid: false, reason: (error as Error).message };
  }
}

// A fragment is pasted between brackets, so it must not close them or hide what follows.
function escapeFromBrackets(tokens: readonly Parser.ScanToken[]): string | undefined {
  let depth = 0;
  for (const { text } of tokens) {
    if (text.startsWith("--") || text.startsWith("/*")) return "it holds a comment";
    if (text === "(" || text === "[") depth += 1;
    if (text === ")" || text === "]") depth -= 1;
    if (depth < 0) return "it closes a bracket that it did not open";
    if (text === "," && depth === 0) return "it is a list";
  }
  return undefined;
}

function columnsRead(tree: Parser.ParseResult): string[] {
  const references = nodesNamed<Parser.ColumnRef>("ColumnRef", tree).flatMap((reference) =>
    nodesNamed<Parser.String>("String", reference).slice(-1),
  );
  const indexed = nodesNamed<Parser.IndexElem>("IndexElem", tree);
  return [...references.map(({ sval }) => sval), ...indexed.map(({ name }) => name)].filter(
    (name) => name !== undefined,
  );
}

export function nodesNamed<Node>(type: string, tree: unknown): Node[] {
  if (typeof tree !== "object" || tree === null) return [];
  return Object.entries(tree).flatMap(([key, child]) => [
    ...(key === type ? [child as Node] : []),
    ...nodesNamed<Node>(type, child),
  ]);
}

/** Checks that `text` is one statement, and one that leaves the transaction around it alone. */
export async function readStatement(text: string): Promise<Fragment> {
  const parser = await import("libpg-query");
  try {
    const { stmts = [] } = await parser.parse(text);
    if (stmts.length !== 1) return { valid: false, reason: "it is not one statement" };
    if (nodesNamed("TransactionStmt", stmts).length > 0) {
      return { valid: false, reason: "it controls the transaction" };
    }
    return { valid: true, columns: [] };
  } catch (error) {
    return { valid: false, reason: (error as Error).message };
  }
}

export type Merge = "add" | "least" | "greatest";

const MERGES = new Map<string | undefined, Merge>([
  ["count", "add"],
  ["sum", "add"],
  ["min", "least"],
  ["max", "greatest"],
]);

/** How two results of an expression combine, if it is one call of an aggregate that allows that. */
export async function readAggregate(expression: string): Promise<Merge | undefined> {
  const parser = await import("libpg-query");
  const [target] = nodesNamed<Parser.ResTarget>(
    "ResTarget",
    await parser.parse(`SELECT (${expression})`),
  );
  const call = target?.val && "FuncCall" in target.val ? target.val.FuncCall : undefined;
  const names = nodesNamed<Parser.String>("String", call?.funcname);
  return call?.agg_distinct || call?.over || names.length > 1
    ? undefined
    : MERGES.get(names[0]?.sval);
}
