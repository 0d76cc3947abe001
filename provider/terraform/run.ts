import { unlessInvalid } from "../engine/model/error";
import { readSource, resolveConnection, sharedDatabase } from "../engine/operations/connect";
import { digestOf } from "../engine/operations/reports";
import { parseTableName } from "../engine/operations/table";
import { qualified } from "../engine/operations/text";
import { RESOURCES } from "../resources/all-resources";
import { declaredLevels } from "../resources/declared-levels";
import { Deployment } from "../resources/deployment";
import type { Inputs, Properties } from "../resources/inputs";
import { Overview } from "../resources/overview";
import type { Host } from "../resources/resource";
import type { ResourceType } from "../resources/resource-kind";
import { hasUnknown, UNKNOWN } from "../resources/unknown-values";
import { INPUTS, OUTPUTS, PROVIDER_FIELDS } from "./fields";
import { type Attributes, toArguments } from "./values";

const DEFAULT_STACK = "terraform";

/** A resource that this run has planned. */
export interface Planned {
  readonly type: ResourceType;
  readonly inputs: Inputs;
  readonly id?: string;
  readonly isChanging: boolean;
}

/** One command's use of one provider block. A resource is planned after those that it refers to. */
export class Run {
  readonly deployment = new Deployment();
  readonly stop = new AbortController();
  /** Each as its type and its name: those that are to be created, and to be deleted for good. */
  readonly creates = new Set<string>();
  readonly finalDeletes = new Set<string>();
  private readonly planned = new Map<string, Planned>();
  private settings: Properties = {};

  configure(config: Attributes): void {
    this.settings = toArguments(PROVIDER_FIELDS, config);
    this.deployment.expectMore();
  }

  get stack(): string {
    return (this.settings.stack as string | undefined) ?? DEFAULT_STACK;
  }

  get hidesSql(): boolean {
    return Boolean(this.settings.hideSql);
  }

  get connection(): Properties {
    return connectionIn(this.settings);
  }

  readonly host: Host = {
    connect: () =>
      sharedDatabase(resolveConnection([() => readSource("provider", this.connection)])),
    deployment: this.deployment,
    overview: new Overview({ withOutputs: true }),
  };

  /** `stack` is that of a state, where it is not the provider's. */
  inputsOf(type: ResourceType, attributes: Attributes, stack = this.stack): Inputs {
    const { takeOver, ...given } = toArguments(INPUTS[type], attributes);
    const { name, ...unnamed } = given;
    const isNamed = "name" in OUTPUTS[type];
    const table = this.plannedTable(given.table ?? given.source);
    const layout = table?.inputs.args.partitionBy;
    return {
      args: isNamed ? unnamed : given,
      connection: this.connection,
      takeOver: takeOver ?? table?.inputs.takeOver,
      managedBy: {
        stack,
        name: isNamed ? ((name as string | undefined) ?? defaultName(type, unnamed)) : undefined,
        hasDependencies: table?.isChanging ?? false,
        levels: hasUnknown(layout)
          ? undefined
          : table && declaredLevels(layout, given.overrides !== undefined),
        // A table is planned before its policy, so it may have one.
        retention: type === "PartitionedTable" ? {} : undefined,
        rollups: type === "RetentionPolicy" ? this.rollupsOf(given.table) : undefined,
      },
    };
  }

  /** Bounds can hold the values of sensitive arguments, as SQL can. */
  shown(outputs: Properties): Properties {
    return this.hidesSql && "partitions" in outputs ? { ...outputs, partitions: [] } : outputs;
  }

  /** Returns the resource that was planned for the same thing before, if any. */
  note(resource: Planned): Planned | undefined {
    const name = nameOf(resource.type, resource.inputs);
    if (name === undefined) return undefined;
    const earlier = this.planned.get(`${resource.type} ${name}`);
    this.planned.set(`${resource.type} ${name}`, resource);
    return earlier;
  }

  plannedTable(ref: unknown): Planned | undefined {
    return this.planned.get(`PartitionedTable ${tableName(ref) ?? ""}`);
  }

  all(type: ResourceType): Inputs[] {
    return [...this.planned.values()]
      .filter((each) => each.type === type)
      .map(({ inputs }) => inputs);
  }

  private rollupsOf(table: unknown): unknown[] {
    return this.all("Rollup")
      .filter(({ args }) => !hasUnknown(args) && tableName(args.source) === tableName(table))
      .map(({ args }) => ({ into: args.into, aggregates: Object.keys(args.aggregates as object) }));
  }
}

export function connectionIn(settings: Properties): Properties {
  return Object.fromEntries(
    Object.entries(settings).filter(([key]) => !["stack", "hideSql"].includes(key)),
  );
}

function tableName(ref: unknown): string | undefined {
  return ref === undefined || hasUnknown(ref)
    ? undefined
    : unlessInvalid(() => qualified(parseTableName(ref)));
}

/** What the catalog calls a resource. Nothing while that is not known. */
export function nameOf(type: ResourceType, inputs: Inputs): string | undefined {
  const name = unlessInvalid(() => RESOURCES[type].inForce(inputs).name);
  return name?.includes(UNKNOWN) ? undefined : name;
}

function defaultName(type: ResourceType, args: Properties): string {
  return hasUnknown(args)
    ? UNKNOWN
    : `${type === "SqlTask" ? "task" : "schedule"}-${digestOf(args).slice(0, 8)}`;
}
