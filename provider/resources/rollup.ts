import {
  applyRollup,
  checkRollupFields,
  type DeclaredRollup,
  forecastRollup,
  parseRollup,
  removeRollup,
  reviewRollup,
} from "../engine/operations/rollup";
import { parseTableName } from "../engine/operations/table";
import { qualified } from "../engine/operations/text";
import { knownLevels } from "./inputs";
import { Resource } from "./resource";

export const rollup = new Resource<DeclaredRollup>({
  type: "Rollup",
  checkFields({ args }) {
    checkRollupFields(args);
  },
  parse: (inputs) => parseRollup(inputs.args, knownLevels(inputs)),
  review: (database, declared, { resource, table }) =>
    reviewRollup(database, declared, { ...resource, takeOver: table?.inputs.takeOver === true }),
  forecast: forecastRollup,
  beforeItsTable: () => "the source is not there yet",
  apply: applyRollup,
  remove: (database, { args }, { holder }, options) =>
    removeRollup(database, parseTableName(args.source), holder, options),
  identify: ({ args }) => ({ qualifiedName: qualified(parseTableName(args.into)) }),
});
