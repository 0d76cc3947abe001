export interface Size {
  /** With indexes and TOAST. */
  readonly bytes: number;
  /** Absent when the table is too large to count, or may not be read, and was never analyzed. */
  readonly rows?: number;
  readonly exact: boolean;
}
