import { formatNotice } from "../engine/operations/reports";
import { printable } from "../engine/operations/text";
import { auditStack } from "../resources/audit";
import type { Properties } from "../resources/inputs";
import type { ResourceType } from "../resources/resource-kind";
import type { StackConfig } from "./current-config";
import { deletableResources } from "./deletable-resources";
import { connectOnce } from "./stack-database";
import { splitInputs } from "./state";

export interface RegisteredResource {
  readonly type: ResourceType;
  /** Absent for one that has failed, or that the deployment skips. */
  readonly properties?: Properties;
  readonly id?: string;
}

/** What the program logs once all its resources have registered. */
export async function auditProgram(
  registered: readonly RegisteredResource[],
  config: StackConfig,
  isPreview: boolean,
): Promise<{ warning: string; record: string }[]> {
  const resources = registered.map(({ type, properties, id }) => {
    const inputs = properties && splitInputs(properties);
    return { type, inputs, id, connect: connectOnce(inputs?.connection, config) };
  });
  const stack = resources.find(({ inputs }) => inputs)?.inputs?.managedBy.stack;
  if (stack === undefined) return [];
  let state: Promise<Set<string> | undefined> | undefined;
  const deletable = (): Promise<Set<string> | undefined> => (state ??= deletableResources(stack));
  const notices = await auditStack({ stack, resources, deletable, mayWrite: !isPreview });
  return notices.map((notice) => ({
    warning: printable(notice.text),
    record: formatNotice(notice),
  }));
}
