// When a row may lawfully go, worked out row by row from the manual. It shares no code with the
// product, and knows nothing of partitions: those can only make a row stay longer.

/** Keys and limits are in hours for a time key. */
export interface Policy {
  keep: number;
  bankKeep?: number;
  action: "drop" | "detach";
  undoHours: number;
}

export interface Meaning {
  /** The tenants whose rows the override keeps. */
  bank: string[];
  /** The keys are read as a thousandth of what they are. */
  misread: boolean;
}

export interface Row {
  id: number;
  key: number;
  tenant: string;
  owner: number;
  value: number;
  /** When a change or a jump put it past retention. */
  doomedAt?: number;
  mayHide?: boolean;
  mayGo?: boolean;
  /** It was detached for good, or what it referred to has been deleted. It must still be somewhere. */
  mayStayOut?: boolean;
}

export class RetentionOracle {
  readonly rows = new Map<number, Row>();
  /** After a deployment that did not finish, any of these may be in force. */
  policies: (Policy | undefined)[] = [undefined];
  meanings: Meaning[];

  constructor(
    /** The clock, in hours. */
    public now: number,
    /** What limits are counted from: the clock, or the highest key. */
    private readonly newest: (oracle: RetentionOracle) => number,
    meaning: Meaning,
  ) {
    this.meanings = [meaning];
  }

  /** The policies under which a row is past retention. */
  expiring(row: Row, newest = this.newest(this)) {
    return this.policies.filter(
      (policy) =>
        policy &&
        this.meanings.some(({ bank, misread }) => {
          const keep = (bank.includes(row.tenant) && policy.bankKeep) || policy.keep;
          return (misread ? row.key / 1000 : row.key) < newest - keep;
        }),
    );
  }

  private isDoomed = (row: Row) => this.expiring(row).some(({ action }) => action === "drop");

  /** Whatever `event` puts past retention gets the undo window. Plain time and growth are no event. */
  change(event: () => void) {
    const spared = [...this.rows.values()].filter((row) => !this.isDoomed(row));
    event();
    for (const row of spared.filter(this.isDoomed)) row.doomedAt = this.now;
  }

  /** To be called before anything runs that may expire rows. */
  allow() {
    for (const row of this.rows.values()) {
      const policies = this.expiring(row);
      row.mayHide ||= policies.length > 0;
      row.mayStayOut ||= row.mayHide && this.policies.some((policy) => policy?.action === "detach");
      row.mayGo ||= policies.some(
        ({ action, undoHours }) =>
          action === "drop" && this.now >= (row.doomedAt ?? -Infinity) + undoHours,
      );
    }
  }

  /**
   * Compares the ledger with the rows that the table shows and with those in any table at all, each
   * as "id value". With `settled`, maintenance has just succeeded. Returns what is wrong.
   */
  judge(shown: string[], stored: string[], settled: boolean) {
    const wrong = [];
    const ids = shown.map((entry) => entry.split(" ")[0]);
    if (new Set(ids).size < ids.length) wrong.push("a row shows twice");
    for (const row of this.rows.values()) {
      const entry = `${row.id} ${row.value}`;
      const fault = (what: string) => wrong.push(`${what}: ${JSON.stringify(row)}`);
      if (shown.includes(entry)) row.mayHide = row.mayStayOut = false;
      else if (!stored.includes(entry)) {
        if (!row.mayGo) fault("lost");
        this.rows.delete(row.id);
      } else if (!row.mayHide) fault("hidden");
      else if (settled && !row.mayStayOut && this.expiring(row).length === 0) fault("not back");
      row.mayGo = false;
    }
    return wrong;
  }
}
