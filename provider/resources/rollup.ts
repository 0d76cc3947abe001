import { converge } from "../engine/apply/converge";
import {
  checkRollupFields,
  describeRollup,
  parseRollupSpec,
} from "../engine/model/spec/rollup-spec";
import { parseTableName } from "../engine/model/spec/table-spec";
import { qualified } from "../engine/model/sql/quote";
import { review } from "../engine/operations/review";
import { rollupPlanner, rollupRemovalPlanner } from "../engine/operations/rollup-planner";
import { type DeclaredRollup, isByTime, notByTime } from "../engine/plan/plan-rollup";
import type { ResourceKind } from "./resource-kind";
import type { Inputs, Properties } from "./resource-state";
import { hasUnknown } from "./unknown-values";
import { verdictInWords, verdictOfPlan } from "./verdicts";

const identify = ({ args }: Inputs): Properties => ({
  qualifiedName: qualified(parseTableName(args.into)),
});

async function parse({ args, managedBy: { levels } }: Inputs): Promise<DeclaredRollup> {
  const spec = await parseRollupSpec(args);
  if (!levels || hasUnknown(levels)) return { spec, sourceIsDeclared: false };
  if (!isByTime(levels.map(({ type }) => type))) throw notByTime(spec.source);
  return { spec, sourceIsDeclared: true };
}

export const rollupKind: ResourceKind<DeclaredRollup> = {
  checkFields({ args }) {
    checkRollupFields(args);
  },
  parse,
  review: async (database, rollup, { resource }) =>
    verdictOfPlan(await review(database, rollupPlanner(rollup, resource))),
  forecast: ({ spec }) => verdictInWords(`${qualified(spec.source)}: ${describeRollup(spec)}`),
  beforeItsTable: () => "the source is not there yet",
  apply: (database, rollup, resource, options) =>
    converge(database, rollupPlanner(rollup, resource), options),
  remove: (database, { args }, { holder }, options) =>
    converge(database, rollupRemovalPlanner(parseTableName(args.source), holder), options),
  // What is missing shows as drift, and is made again in place.
  read: (database, inputs) => database.read(() => Promise.resolve(identify(inputs))),
  identify,
};
