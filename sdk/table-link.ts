import * as pulumi from "@pulumi/pulumi";
import type { ManagedBy } from "../provider/resources/resource-state";
import type { ConnectionArgs } from "./connection-args";
import type { LayoutArgs } from "./layout-args";
import { sslModeOf } from "./ssl-mode";

export interface TableNameArgs {
  /** Default: `"public"`. */
  schema?: pulumi.Input<string>;
  name: pulumi.Input<string>;
}

/** The arguments of a table that other resources share. Unlike its outputs, a preview knows them. */
export interface TableLink {
  readonly schema: pulumi.Input<string>;
  readonly name: pulumi.Input<string>;
  readonly partitionBy: pulumi.Input<LayoutArgs>;
  readonly connection?: pulumi.Output<unknown>;
  readonly takeOver?: pulumi.Input<boolean>;
  readonly keyed: pulumi.Input<boolean>;
  readonly sslmode: Promise<string | undefined>;
}

export const tableLinks = new WeakMap<object, TableLink>();

/** An argument that is a `PartitionedTable`, or the name of a table. */
export class TableReference {
  private readonly given: pulumi.Output<TableNameArgs | pulumi.Resource>;

  constructor(table: pulumi.Input<TableNameArgs | pulumi.Resource>) {
    this.given = pulumi.output(table);
  }

  get name(): pulumi.Output<TableNameArgs> {
    return this.given.apply((table) => {
      const link = tableLinks.get(table);
      if (!link) return pulumi.output(table as TableNameArgs);
      // Going through the URN makes the resource depend on the table.
      return (table as pulumi.Resource).urn.apply(() =>
        pulumi.output({ schema: link.schema, name: link.name }),
      );
    });
  }

  get isResource(): pulumi.Output<boolean> {
    return this.given.apply((table) => tableLinks.has(table));
  }

  shared<Key extends keyof TableLink>(key: Key): pulumi.Output<TableLink[Key] | undefined> {
    return this.given.apply((table) => tableLinks.get(table)?.[key]);
  }

  levels({ withLabels = false } = {}): pulumi.Output<ManagedBy["levels"]> {
    return pulumi
      .output(this.shared("partitionBy"))
      .apply((layout) => layout && declaredLevels(layout, withLabels));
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

/** Any more of the layout would show each change to the table as a change to its policy or rollup too. */
function declaredLevels(
  layout: pulumi.Unwrap<LayoutArgs> | undefined,
  withLabels: boolean,
): ManagedBy["levels"] {
  if (typeof layout !== "object") return [];
  const level = {
    type: layout.type,
    ...(layout.type === "time" &&
      layout.encoding && { column: layout.column, encoding: layout.encoding }),
    ...(layout.type === "list" && withLabels && { labels: Object.keys({ ...layout.partitions }) }),
  };
  return [
    level,
    ...(declaredLevels(layout.subpartitionBy, withLabels && layout.type !== "time") ?? []),
  ];
}
