// What a policy pack needs to judge the ages of rows from arguments alone.
export { canBeShorter } from "../model/keys/compare-durations";
export { parseDuration } from "../model/keys/duration";
export { whyRowsMayGoSooner, whyRowsMayStayLonger } from "../plan/forecast/row-ages";
