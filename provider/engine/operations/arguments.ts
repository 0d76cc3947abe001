// Readers for the settings that a host takes itself, so that they are spelt as arguments are.
export { parseCron } from "../model/spec/cron";
export { milliseconds, readWith, span, wholeNumber } from "../model/spec/fields";
export { parseArgs } from "../model/spec/parse-args";
