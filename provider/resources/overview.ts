import { Database } from "../engine/operations/connect";
import { type InOrder, readInOrder } from "../engine/operations/in-order";

// After a pause this long, something else may have changed the database, such as a migration.
const LONGEST_PAUSE_MS = 3000;
const LONGEST_LIFE_MS = 60_000;

interface Reading {
  readonly found: Promise<Map<string, InOrder>>;
  readonly readAt: number;
  usedAt: number;
}

/** What one preview or deployment knows to be in order, in each of its databases. */
export class Overview {
  private readonly readings = new Map<Database, Reading>();
  private hasEnded = false;

  /** Outputs take time, and only a host that refreshes before each plan needs them. */
  constructor(private readonly options = { withOutputs: false }) {}

  /** It is read once: from the first write or pause on, resources are planned one by one. */
  async inOrder(database: Database, stack: string, holder?: string): Promise<InOrder | undefined> {
    const now = performance.now();
    const reading = this.readings.get(database) ?? this.read(database, stack);
    const found = await reading.found;
    this.hasEnded ||=
      now - reading.usedAt > LONGEST_PAUSE_MS || now - reading.readAt > LONGEST_LIFE_MS;
    reading.usedAt = performance.now();
    return this.hasEnded || holder === undefined ? undefined : found.get(holder);
  }

  /** Comes before any write. */
  end(): void {
    this.hasEnded = true;
  }

  private read(database: Database, stack: string): Reading {
    const none = new Map<string, InOrder>();
    // Whatever fails is found again, and reported, under the resource that it concerns.
    const found = this.hasEnded
      ? Promise.resolve(none)
      : readInOrder(database, stack, this.options.withOutputs).catch(() => none);
    const reading = { found, readAt: performance.now(), usedAt: Infinity };
    this.readings.set(database, reading);
    return reading;
  }
}
