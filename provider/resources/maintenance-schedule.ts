import type { ScheduleSpec } from "../engine/model/spec/schedule-spec";
import {
  applySchedule,
  forecastSchedule,
  parseScheduleSpec,
  removeSchedule,
  reviewSchedule,
} from "../engine/operations/schedule";
import type { Inputs } from "./inputs";
import { Resource } from "./resource";

const parse = ({ args }: Inputs): ScheduleSpec => parseScheduleSpec(args);

export const maintenanceSchedule = new Resource<ScheduleSpec>({
  type: "MaintenanceSchedule",
  checkFields: parse,
  parse,
  review: (database, spec, { resource }) => reviewSchedule(database, spec, resource),
  forecast: forecastSchedule,
  apply: applySchedule,
  remove: (database, inputs, resource) => removeSchedule(database, parse(inputs), resource),
  identify: () => ({}),
});
