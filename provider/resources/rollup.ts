import { converge } from "../engine/apply/converge";
import { review } from "../engine/operations/review";
import { rollupPlanner, rollupRemovalPlanner } from "../engine/operations/rollup-planner";
import {
  checkRollupFields,
  describeRollup,
  parseRollupSpec,
  type RollupSpec,
} from "../engine/spec/rollup-spec";
import { parseTableName } from "../engine/spec/table-spec";
import { qualified } from "../engine/sql/quote";
import type { ResourceKind } from "./resource-kind";
import type { Inputs, Properties } from "./resource-state";
import { verdictInWords, verdictOfPlan } from "./verdicts";

const identify = ({ args }: Inputs): Properties => ({
  qualifiedName: qualified(parseTableName(args.into)),
});

export const rollupKind: ResourceKind<RollupSpec> = {
  checkFields({ args }) {
    checkRollupFields(args);
  },
  parse: ({ args }) => parseRollupSpec(args),
  review: async (database, spec, { asker }) =>
    verdictOfPlan(await review(database, rollupPlanner(spec, asker))),
  forecast: (spec) => verdictInWords(`${qualified(spec.source)}: ${describeRollup(spec)}`),
  beforeItsTable: () => "the source is not there yet",
  apply: (database, spec, asker, options) =>
    converge(database, rollupPlanner(spec, asker), options),
  remove: (database, { args }, { holder }, options) =>
    converge(database, rollupRemovalPlanner(parseTableName(args.source), holder), options),
  // What is missing shows as drift, and is made again in place.
  read: (database, inputs) => database.read(() => Promise.resolve(identify(inputs))),
  identify,
};
