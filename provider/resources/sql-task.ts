import type { TaskSpec } from "../engine/model/spec/task-spec";
import {
  applyTask,
  forecastTask,
  parseTaskSpec,
  removeTask,
  reviewTask,
} from "../engine/operations/task";
import type { Inputs } from "./inputs";
import { Resource } from "./resource";

const parse = ({ args }: Inputs): TaskSpec => parseTaskSpec(args);

export const sqlTask = new Resource<TaskSpec>({
  type: "SqlTask",
  checkFields: parse,
  parse,
  review: (database, spec, { resource }) => reviewTask(database, spec, resource),
  forecast: (spec, { resource }) => forecastTask(spec, resource),
  apply: applyTask,
  remove: (database, _inputs, resource) => removeTask(database, resource),
  identify: () => ({}),
});
