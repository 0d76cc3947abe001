/** What applying a schedule or a task would do. */
export interface DeclarationPlan {
  /** In words. Empty when all is in order. */
  readonly changes: readonly string[];
  readonly sql: readonly string[];
  readonly warnings: readonly string[];
}
