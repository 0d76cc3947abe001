import { parseScheduleSpec, type ScheduleSpec } from "../engine/model/spec/schedule-spec";
import {
  applySchedule,
  describeSchedule,
  removeSchedule,
  reviewSchedule,
} from "../engine/operations/schedule";
import type { ResourceKind } from "./resource-kind";
import type { Inputs } from "./resource-state";
import { verdictInWords, verdictOfIntent } from "./verdicts";

const parse = ({ args }: Inputs): ScheduleSpec => parseScheduleSpec(args);

export const maintenanceScheduleKind: ResourceKind<ScheduleSpec> = {
  checkFields: parse,
  parse,
  review: async (database, spec, { resource }) =>
    verdictOfIntent(await reviewSchedule(database, spec, resource)),
  forecast: (spec) => verdictInWords(describeSchedule(spec)),
  apply: applySchedule,
  remove: (database, inputs, resource) => removeSchedule(database, parse(inputs), resource),
  // What is missing shows as drift, and is made again in place.
  read: (database) => database.read(() => Promise.resolve({})),
  identify: () => ({}),
};
