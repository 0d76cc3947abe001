import { namesStartingWith } from "../../inspect/questions/catalog-questions";
import {
  DEFAULT_NAME_PATTERN,
  fillPattern,
  fitName,
  freeName,
  type NameFields,
  stemOf,
} from "../../model/keys/partition-name";
import type { TableSpec } from "../../model/spec/table-spec";
import { qualified, type QualifiedName } from "../../model/sql/quote";
import type { Level } from "../tree/level";

/** Gives the new partitions of one plan names that nothing else has. */
export class Namer {
  private readonly claimed = new Set<string>();
  private readonly freed = new Set<string>();

  constructor(
    private readonly spec: Pick<TableSpec, "partitionSchema" | "partitionName"> | undefined,
  ) {}

  schemaFor({ table }: Level): string {
    return this.spec?.partitionSchema ?? table.schema;
  }

  /** The name that a partition gets unless it is taken. */
  usual(level: Level, fields: NameFields): QualifiedName {
    return { schema: this.schemaFor(level), name: fitName(this.whole(level, fields)) };
  }

  claim(level: Level, fields: NameFields): QualifiedName {
    const [schema, whole] = [this.schemaFor(level), this.whole(level, fields)];
    const existing = level.ask(namesStartingWith(schema, stemOf(whole)));
    const name = freeName(whole, (candidate) => {
      const key = qualified({ schema, name: candidate });
      return this.claimed.has(key) || (existing?.has(candidate) === true && !this.freed.has(key));
    });
    this.claimed.add(qualified({ schema, name }));
    return { schema, name };
  }

  /** For a table that an earlier step of the plan drops. */
  free(name: QualifiedName): void {
    this.freed.add(qualified(name));
  }

  private whole({ table, parent, path }: Level, fields: NameFields): string {
    const pattern = this.spec?.partitionName ?? DEFAULT_NAME_PATTERN;
    return fillPattern(pattern, {
      table: table.name,
      parent: (path.length === 0 ? table : parent).name,
      ...fields,
    });
  }
}
