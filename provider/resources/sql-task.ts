import { parseTaskSpec, type TaskSpec } from "../engine/model/spec/task-spec";
import { applyTask, describeTask, removeTask, reviewTask } from "../engine/operations/task";
import type { ResourceKind } from "./resource-kind";
import type { Inputs } from "./resource-state";
import { verdictOfIntent } from "./verdicts";

const parse = ({ args }: Inputs): TaskSpec => parseTaskSpec(args);

export const sqlTaskKind: ResourceKind<TaskSpec> = {
  checkFields: parse,
  parse,
  review: async (database, spec, { resource }) =>
    verdictOfIntent(await reviewTask(database, spec, resource)),
  forecast: (spec) =>
    verdictOfIntent({ changes: [describeTask(spec)], sql: [spec.sql], warnings: [] }),
  apply: applyTask,
  remove: (database, _inputs, resource) => removeTask(database, resource),
  read: (database) => database.read(() => Promise.resolve({})),
  identify: () => ({}),
};
