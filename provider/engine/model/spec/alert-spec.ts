import type { z } from "zod";
import { span, strictObject, wholeNumber } from "./fields";

// Thresholds that `pgpartition.check()` reads from a spec. It holds the defaults.

export const tableAlertsSchema = strictObject({
  minCoverage: span.optional(),
  maxDefaultRows: wholeNumber(0).optional(),
  maxExpiryDelay: span.optional(),
  maxRunAge: span.optional(),
  maxFailures: wholeNumber(1).optional(),
})
  .prefault({})
  .transform(({ minCoverage, maxExpiryDelay, maxRunAge, ...counts }) => ({
    ...counts,
    minCoverageMs: minCoverage,
    maxExpiryDelayMs: maxExpiryDelay,
    maxRunAgeMs: maxRunAge,
  }));

export const taskAlertsSchema = strictObject({
  maxDelay: span.optional(),
  maxDuration: span.optional(),
  maxFailures: wholeNumber(1).optional(),
})
  .prefault({})
  .transform(({ maxDelay, maxDuration, maxFailures }) => ({
    maxDelayMs: maxDelay,
    maxDurationMs: maxDuration,
    maxFailures,
  }));

export type TableAlerts = z.output<typeof tableAlertsSchema>;
