import type { Database } from "../../database/connection/database";
import type { Plan } from "../../model/step/plan";
import type { Journal } from "./journal";

export interface StepContext {
  readonly database: Database;
  readonly journal: Journal;
  readonly plan: Plan;
  readonly signal?: AbortSignal;
  readonly onProgress?: (progress: string) => void;
  /** The revision that the record must have. Every commit of this run raises it by one. */
  revision: number;
}
