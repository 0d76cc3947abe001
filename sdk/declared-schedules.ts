import { isDeepStrictEqual } from "node:util";
import * as pulumi from "@pulumi/pulumi";
import { settle } from "./settle";

interface Declared {
  readonly schedule: pulumi.Input<string>;
  readonly connection: unknown;
}

// A table's preview must count a schedule that the same deployment is yet to create.
const byDeployment = new WeakMap<object, Declared[]>();

export function declareSchedule(declared: Declared): void {
  const deployment = pulumi.runtime.getStackResource();
  if (deployment) byDeployment.set(deployment, [...(byDeployment.get(deployment) ?? []), declared]);
}

export async function schedulesFor(
  deployment: object | undefined,
  connection: unknown,
): Promise<unknown[]> {
  const own = await settle(connection);
  const schedules: unknown[] = [];
  for (const declared of (deployment && byDeployment.get(deployment)) ?? []) {
    const [other, schedule] = await Promise.all([
      settle(declared.connection),
      settle(declared.schedule),
    ]);
    if (!own.known || !other.known || isDeepStrictEqual(own.value, other.value)) {
      schedules.push(schedule.known ? schedule.value : undefined);
    }
  }
  return schedules;
}
