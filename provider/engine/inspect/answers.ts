import type { Session } from "../database/connection/database";
import {
  hasState,
  hasStateClass,
  namesMissingObject,
  serverError,
} from "../database/connection/sql-state";
import { usePath } from "../database/search-path";
import type { Ask, Question } from "../model/snapshot/question";
import type { Server } from "../model/snapshot/snapshot";
import { readAndUnlock } from "./read-and-unlock";

// Each table read stays locked until its query is rolled back, and the lock table is shared.
const QUESTIONS_PER_QUERY = 50;

/**
 * Keeps planning pure, and cheap when there is nothing to do. A planner asks for what it needs; if
 * anything was not known, that is read, and the planner runs again.
 */
export class Answers {
  private readonly known = new Map<string, unknown>();
  private readonly open = new Map<string, Question<unknown>>();
  private misses = 0;

  constructor(private readonly server: Pick<Server, "hasCitus">) {}

  readonly ask: Ask = <Answer>(question: Question<Answer>) => {
    if (!this.known.has(question.sql)) {
      this.open.set(question.sql, question);
      this.misses += 1;
    }
    return this.known.get(question.sql) as Answer | undefined;
  };

  /** The outcome of each of `planners`, once it has run with all that it asks for. */
  async settleAll<Result>(
    session: Session,
    planners: readonly (() => Result)[],
  ): Promise<PromiseSettledResult<Result>[]> {
    const outcomes: (PromiseSettledResult<Result> | undefined)[] = [];
    do {
      await this.answerOpen(session);
      for (const [at, planner] of planners.entries()) outcomes[at] ??= this.attempt(planner);
    } while (this.open.size > 0);
    return outcomes as PromiseSettledResult<Result>[];
  }

  async settle<Result>(session: Session, planner: () => Result): Promise<Result> {
    const [outcome] = (await this.settleAll(session, [planner])) as [PromiseSettledResult<Result>];
    if (outcome.status === "rejected") throw outcome.reason;
    return outcome.value;
  }

  private attempt<Result>(planner: () => Result): PromiseSettledResult<Result> | undefined {
    const missesBefore = this.misses;
    let outcome: PromiseSettledResult<Result>;
    try {
      outcome = { status: "fulfilled", value: planner() };
    } catch (reason) {
      outcome = { status: "rejected", reason };
    }
    return this.misses === missesBefore ? outcome : undefined;
  }

  private async answerOpen(session: Session): Promise<void> {
    const questions = [...this.open.values()];
    this.open.clear();
    for (const each of questions.filter(({ declared }) => declared))
      await this.read(session, [each]);
    const ours = questions.filter(({ declared }) => !declared);
    // Citus plans a query for its shards or for the system catalogs, and not for both.
    const together = this.server.hasCitus ? 1 : QUESTIONS_PER_QUERY;
    while (ours.length > 0) await this.read(session, ours.splice(0, together));
  }

  private async read(session: Session, questions: readonly Question<unknown>[]): Promise<void> {
    const [{ declared, reads, sql: first } = { sql: "" }] = questions;
    const path = declared ? `${usePath(declared, { isDeclared: true })};` : "";
    const columns = questions.map(
      ({ sql, citusSql = sql }, at) =>
        `pg_catalog.to_json((${this.server.hasCitus ? citusSql : sql})) AS "${at}"`,
    );
    try {
      const [row] = await readAndUnlock<Record<number, unknown>>(
        session,
        `${path} SELECT ${columns.join(", ")}`,
        questions.length === 1 && !declared ? reads : undefined,
      );
      for (const [at, { sql, decode }] of questions.entries()) {
        this.known.set(sql, decode ? decode(row?.[at] as never) : row?.[at]);
      }
    } catch (error) {
      // A column is missing when this plan is about to rename it.
      const unanswerable =
        hasState(error, "insufficient_privilege") ||
        (!declared && hasState(error, "undefined_column"));
      const mayNeedItsPath = questions.length > 1 && namesMissingObject(error);
      if (!unanswerable && !mayNeedItsPath) {
        if (
          !declared ||
          !hasStateClass(error, "data_exception", "syntax_error_or_access_rule_violation")
        )
          throw error;
        throw declared.blame(
          serverError(error)?.message ?? "",
          namesMissingObject(error) || hasState(error, "undefined_column"),
        );
      }
      if (questions.length === 1) this.known.set(first, undefined);
      else for (const each of questions) await this.read(session, [each]);
    }
  }
}
