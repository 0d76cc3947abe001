export interface Script {
  readonly statements: readonly string[];
  /** Whether it begins or ends transactions of its own. */
  readonly controlsTransaction: boolean;
  /** Why it does not parse. The server has the last word, so it is then one statement. */
  readonly error?: string;
}

export async function splitScript(sql: string): Promise<Script> {
  const parser = await import("libpg-query");
  try {
    const { stmts = [] } = await parser.parse(sql);
    const bytes = Buffer.from(sql);
    return {
      statements: stmts.map(({ stmt_location: from = 0, stmt_len: length }) =>
        bytes.subarray(from, length ? from + length : undefined).toString(),
      ),
      controlsTransaction: stmts.some(({ stmt }) => stmt && "TransactionStmt" in stmt),
    };
  } catch (error) {
    return { statements: [sql], controlsTransaction: false, error: (error as Error).message };
  }
}
