import type * as Parser from "libpg-query";
import { nodesNamed } from "./fragment";
import { identifier } from "./quote";

export interface Script {
  /** The settings that it begins with. They come before any transaction, and so apply to it. */
  readonly settings: readonly string[];
  /** Its own, if the rest is one transaction. */
  readonly begin: string;
  /** All the rest, without that BEGIN and its COMMIT. */
  readonly statements: readonly string[];
  /** Why it cannot be one transaction together with its bookkeeping. It then has no `begin` of its own. */
  readonly commitsBecause?: string;
  /** It may write and then turn read-only, after which its end cannot be recorded in the same transaction. */
  readonly endsReadOnly?: true;
  /** The procedures that it calls, which may commit, and the tables that it clusters or reindexes. */
  readonly procedures: readonly string[];
  readonly rebuilt: readonly string[];
  /** Why it does not parse. The server has the last word, so it is then one statement. */
  readonly error?: string;
}

interface Statement {
  readonly text: string;
  readonly node: Parser.Node;
}

export async function splitScript(sql: string): Promise<Script> {
  const parser = await import("libpg-query");
  let all: Statement[];
  try {
    const bytes = Buffer.from(sql);
    all = ((await parser.parse(sql)).stmts ?? []).flatMap(
      ({ stmt: node, stmt_location: from = 0, stmt_len: length }) =>
        node
          ? { node, text: bytes.subarray(from, length ? from + length : undefined).toString() }
          : [],
    );
  } catch (error) {
    return {
      settings: [],
      begin: "BEGIN",
      statements: [sql],
      procedures: [],
      rebuilt: [],
      error: (error as Error).message,
    };
  }

  const start = all.findIndex(({ node }) => !isSessionSetting(node));
  const [settings, rest] = start < 0 ? [all, []] : [all.slice(0, start), all.slice(start)];
  const isWrapped =
    /BEGIN|START/.test(controlOf(rest[0]) ?? "") && controlOf(rest.at(-1)) === "TRANS_STMT_COMMIT";
  const body = isWrapped ? rest.slice(1, -1) : rest;
  const blocks = await Promise.all(
    nodesNamed<Parser.DoStmt>("DoStmt", body).map((block) => readRoutine(bodyOf(block))),
  );
  const turnsReadOnly = body.findIndex(({ node }) =>
    JSON.stringify("VariableSetStmt" in node && node).includes("transaction_read_only"),
  );
  const reasons = [
    body.some(
      (each) =>
        controlOf(each) !== undefined &&
        !(isWrapped && /SAVEPOINT|RELEASE|ROLLBACK_TO/.test(controlOf(each) ?? "")),
    ) && "it ends transactions of its own",
    body.some(({ node }) => isRefusedInTransaction(node)) &&
      "it has a statement that cannot run in a transaction",
    // Within its own BEGIN such a setting would be for later transactions, as it is here.
    !isWrapped &&
      body.some(({ node }) => setsTransactionDefault(node)) &&
      "it changes the defaults of later transactions",
    blocks.some(({ commits }) => commits) && "a DO block of it commits",
  ];
  const commitsBecause = reasons.find((reason) => reason !== false);
  return {
    settings: settings.map(({ text }) => text),
    begin: isWrapped && !commitsBecause ? (rest[0]?.text ?? "") : "BEGIN",
    statements: (commitsBecause ? rest : body).map(({ text }) => text),
    commitsBecause,
    // Within its own BEGIN, what commits fails, as it does in psql.
    procedures: isWrapped ? [] : [...proceduresOf(body), ...blocks.flatMap(({ calls }) => calls)],
    rebuilt: isWrapped ? [] : body.flatMap(({ node }) => rebuiltBy(node) ?? []),
    endsReadOnly: turnsReadOnly > 0 || undefined,
  };
}

/** Whether the body of a procedure ends a transaction, and the procedures that it calls in turn. */
export async function readRoutine(source: string): Promise<{ commits: boolean; calls: string[] }> {
  const parser = await import("libpg-query");
  // The body may be in a language that the scanner cannot read.
  const words = await parser.scan(source).then(
    ({ tokens }) => tokens.map(({ text }) => text).filter((text) => !/^(--|\/\*)/.test(text)),
    () => source.match(/\w+|\S/g) ?? [],
  );
  const is = (at: number, pattern: RegExp): boolean => pattern.test(words[at] ?? "");
  return {
    commits: words.some((_, at) => is(at, /^(commit|rollback)$/i) && is(at + 1, /^(;|and|\()$/i)),
    calls: words.flatMap((_, at) =>
      is(at, /^call$/i) ? nameIn(words[is(at + 2, /^\.$/) ? at + 3 : at + 1] ?? "") : [],
    ),
  };
}

const nameIn = (word: string): string =>
  word.startsWith('"') ? word.slice(1, -1).replaceAll('""', '"') : word.toLowerCase();

function bodyOf({ args }: Parser.DoStmt): string {
  const given = nodesNamed<Parser.DefElem>("DefElem", args).find(({ defname }) => defname === "as");
  return nodesNamed<Parser.String>("String", given)[0]?.sval ?? "";
}

function proceduresOf(statements: readonly Statement[]): string[] {
  return nodesNamed<Parser.CallStmt>("CallStmt", statements).flatMap(
    ({ funccall }) => nodesNamed<Parser.String>("String", funccall?.funcname).at(-1)?.sval ?? [],
  );
}

/** COMMIT AND CHAIN begins another. */
function controlOf(statement: Statement | undefined): string | undefined {
  const control =
    statement && "TransactionStmt" in statement.node ? statement.node.TransactionStmt : undefined;
  return control && (control.chain ? "chain" : control.kind);
}

function isSessionSetting(node: Parser.Node): boolean {
  return (
    "VariableSetStmt" in node &&
    !node.VariableSetStmt.is_local &&
    !/^transaction/i.test(node.VariableSetStmt.name ?? "")
  );
}

function setsTransactionDefault(node: Parser.Node): boolean {
  return (
    "VariableSetStmt" in node &&
    /^(default_transaction_|SESSION CHARACTERISTICS)/.test(node.VariableSetStmt.name ?? "")
  );
}

const NEVER_IN_A_TRANSACTION =
  /^(AlterSystem|Createdb|Dropdb|(Create|Drop)TableSpace|(Create|Drop)Subscription)Stmt$/;

function isRefusedInTransaction(node: Parser.Node): boolean {
  const options = nodesNamed<Parser.DefElem>("DefElem", node).map(({ defname }) => defname);
  if ("VacuumStmt" in node) return node.VacuumStmt.is_vacuumcmd === true;
  if ("IndexStmt" in node) return node.IndexStmt.concurrent === true;
  if ("DropStmt" in node) return node.DropStmt.concurrent === true;
  if ("ReindexStmt" in node) return options.includes("concurrently") || !node.ReindexStmt.relation;
  if ("ClusterStmt" in node) return !node.ClusterStmt.relation;
  if ("DiscardStmt" in node) return node.DiscardStmt.target === "DISCARD_ALL";
  if ("AlterDatabaseStmt" in node) return options.includes("tablespace");
  if ("AlterSubscriptionStmt" in node)
    return (
      /REFRESH|PUBLICATION/.test(node.AlterSubscriptionStmt.kind ?? "") ||
      options.includes("failover")
    );
  if ("AlterTableStmt" in node)
    return nodesNamed<Parser.PartitionCmd>("PartitionCmd", node).some(
      ({ concurrent }) => concurrent,
    );
  return Object.keys(node).some((kind) => NEVER_IN_A_TRANSACTION.test(kind));
}

/** A partitioned one is done a partition to a transaction. */
function rebuiltBy(node: Parser.Node): string | undefined {
  const relation =
    "ReindexStmt" in node
      ? node.ReindexStmt.relation
      : "ClusterStmt" in node
        ? node.ClusterStmt.relation
        : undefined;
  return (
    relation && [relation.schemaname ?? [], relation.relname ?? ""].flat().map(identifier).join(".")
  );
}
