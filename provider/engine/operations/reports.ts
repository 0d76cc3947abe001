// What a host needs to carry plans through its own protocol, and to lay them out again.
export { groupBy } from "../model/group-by";
export { digestOf, formatRecord, readRecord } from "../report/plan-record";
export type { PlanFacts, PlanRecord } from "../report/plan-record";
export { planInWords } from "../report/resource-plan";
export type { ResourcePlan } from "../report/resource-plan";
export { splitPlan } from "../report/split-plan";

export { formatNotice, readNotice } from "../report/notice-record";
export type { Notice } from "../report/notice-record";
export type { PlanParts } from "../report/split-plan";
