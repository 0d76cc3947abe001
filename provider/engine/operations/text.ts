// How the engine spells names and amounts, so that a host's own lines agree with its plans.
export { formatMilliseconds } from "../model/keys/duration";
export { qualified } from "../model/sql/quote";
export { count, formatBytes, printable } from "../model/text";
