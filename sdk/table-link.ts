import * as pulumi from "@pulumi/pulumi";
import { declaredLevels } from "../provider/resources/declared-levels";
import type { ManagedBy } from "../provider/resources/inputs";
import type { ConnectionArgs } from "./connection-args";
import { sslModeOf } from "./connection-facts";
import type { Declaration } from "./declared-resources";
import type { LayoutArgs } from "./layout-args";
import type { Resolved } from "./resolved-inputs";
import { settle } from "./settle";
import type { TableNameArgs } from "./table-name-args";

/** What other resources share of a table. */
export interface TableLink {
  /** As the program gave them. */
  readonly args: {
    readonly schema: pulumi.Input<string>;
    readonly name: pulumi.Input<string>;
    readonly connection?: pulumi.Output<unknown>;
  };
  readonly resolved: Promise<Resolved | undefined>;
  readonly sslmode: Promise<string | undefined>;
}

type SharedArgument =
  "partitionBy" | "primaryKey" | "indexes" | "foreignKeys" | "takeOver" | "connection";

export const tableLinks = new WeakMap<object, TableLink>();

/** An argument that is a `PartitionedTable`, or the name of a table. */
export class TableReference {
  private readonly given: pulumi.Output<TableNameArgs | pulumi.Resource>;

  constructor(table: pulumi.Input<TableNameArgs | pulumi.Resource>) {
    this.given = pulumi.output(table);
  }

  /** Where the program points, which is known without waiting for the table to register. */
  declared(own: unknown): Pick<Declaration, "table" | "connection"> {
    return {
      table: this.given.apply((table) => {
        const { args } = tableLinks.get(table) ?? {};
        return pulumi.output(
          args ? { schema: args.schema, name: args.name } : (table as TableNameArgs),
        );
      }),
      connection: own ?? this.given.apply((table) => tableLinks.get(table)?.args.connection),
    };
  }

  get name(): pulumi.Output<TableNameArgs> {
    return this.given.apply((table) => {
      const link = tableLinks.get(table);
      if (!link) return pulumi.output(table as TableNameArgs);
      // Going through the URN makes the resource depend on the table.
      return (table as pulumi.Resource).urn.apply(() =>
        pulumi.output({
          schema: argument(link, "schema"),
          name: argument(link, "name"),
        } as TableNameArgs),
      );
    });
  }

  /** The table as it has registered, if it is a resource. */
  async resolved(): Promise<Resolved | undefined> {
    const table = await settle(this.given);
    return table.known ? tableLinks.get(table.value)?.resolved : undefined;
  }

  get isResource(): pulumi.Output<boolean> {
    return this.given.apply((table) => tableLinks.has(table));
  }

  /** An argument of the table, if it is a resource. */
  shared<Value>(key: SharedArgument): pulumi.Output<Value | undefined> {
    return this.given.apply((table) => {
      const link = tableLinks.get(table);
      return link && argument(link, key);
    }) as pulumi.Output<Value | undefined>;
  }

  /** Whether the table is a resource that declares a unique or a foreign key. */
  get keyed(): pulumi.Output<boolean | undefined> {
    const keys = (["primaryKey", "indexes", "foreignKeys"] as const).map((key) => this.shared(key));
    return pulumi
      .all([this.isResource, pulumi.all(keys)])
      .apply(([linked, lists]) => (linked ? declaresKeys(lists) : undefined));
  }

  levels({ withLabels = false } = {}): pulumi.Output<ManagedBy["levels"]> {
    return this.shared<pulumi.Unwrap<LayoutArgs>>("partitionBy").apply(
      (layout) => layout && declaredLevels(layout, withLabels),
    );
  }

  /** A resource's `own` connection, or else the table's. */
  connection(own: pulumi.Input<string | ConnectionArgs> | undefined): {
    connection: pulumi.Output<unknown>;
    sslmode: pulumi.Input<string | undefined>;
  } {
    if (own !== undefined) return { connection: pulumi.secret(own), sslmode: sslModeOf(own) };
    const fallback = sslModeOf(undefined);
    return {
      connection: this.shared("connection"),
      sslmode: this.given.apply((table) => tableLinks.get(table)?.sslmode ?? fallback),
    };
  }
}

/** It is what was deployed, so a transform of the table reaches what refers to it. */
function argument({ resolved, args }: TableLink, key: string): pulumi.Output<unknown> {
  // A table that the deployment has skipped has no outputs.
  return pulumi.output(
    resolved.then(
      (table) => (table?.outputs.name ? table.outputs : (args as Record<string, unknown>))[key],
    ),
  );
}

// The arguments have not been checked yet, and may be anything.
function declaresKeys([primaryKey, indexes, foreignKeys]: readonly unknown[]): boolean {
  const entries = (list: unknown): ({ unique?: boolean } | null)[] =>
    Array.isArray(list) ? (list as []) : [];
  return (
    [...entries(primaryKey), ...entries(foreignKeys)].length > 0 ||
    entries(indexes).some((index) => index?.unique)
  );
}
