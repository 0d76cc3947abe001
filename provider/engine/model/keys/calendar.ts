import { Temporal } from "@js-temporal/polyfill";
import { PgPartitionError } from "../error";
import { didYouMean } from "../near-match";
import { type Duration, roughMilliseconds } from "./duration";
import { floorDivide } from "./key-range";

// Instants are microseconds since 1970 UTC. A wall-clock reading is counted the same way, as if
// the clock stood in UTC.

export const microseconds = (milliseconds: number): bigint => BigInt(milliseconds) * 1000n;

export const toDate = (instant: bigint): Date => new Date(Number(floorDivide(instant, 1000n)));

const zoned = (instant: bigint, zone: string): Temporal.ZonedDateTime =>
  new Temporal.ZonedDateTime(instant * 1000n, zone);

const instantOf = ({ epochNanoseconds }: { readonly epochNanoseconds: bigint }): bigint =>
  floorDivide(epochNanoseconds, 1000n);

export function wallClockAt(instant: bigint, zone: string): bigint {
  if (zone === "UTC") return instant;
  return instant + BigInt(zoned(instant, zone).offsetNanoseconds) / 1000n;
}

/** The first instant at which the zone's clocks show `wallClock` or later. */
export function instantAt(wallClock: bigint, zone: string): bigint {
  if (zone === "UTC") return wallClock;
  const earlier = zoned(wallClock, "UTC")
    .toPlainDateTime()
    .toZonedDateTime(zone, { disambiguation: "earlier" });
  const skipped = wallClockAt(instantOf(earlier), zone) !== wallClock;
  return instantOf(skipped ? (earlier.getTimeZoneTransition("next") ?? earlier) : earlier);
}

export function later(instant: bigint, duration: Duration, zone = "UTC"): bigint {
  if (zone === "UTC" && duration.months === 0)
    return instant + microseconds(roughMilliseconds(duration));
  return instantOf(zoned(instant, zone).add(duration));
}

export function earlier(instant: bigint, duration: Duration, zone = "UTC"): bigint {
  if (zone === "UTC" && duration.months === 0)
    return instant - microseconds(roughMilliseconds(duration));
  return instantOf(zoned(instant, zone).subtract(duration));
}

export function canonicalTimeZone(name: string): string {
  try {
    // PostgreSQL reads a bare offset with the opposite sign, so only named zones are safe.
    if (/^[a-z]/i.test(name) && !name.includes("[")) return zoned(0n, name).timeZoneId;
  } catch {
    // Refused below.
  }
  const remedy =
    didYouMean(name, Intl.supportedValuesOf("timeZone")) ||
    ` Use an IANA name such as "Europe/Berlin".`;
  throw new PgPartitionError("invalid", `${JSON.stringify(name)} is not a time zone.${remedy}`);
}

/** Normalises a date, or a time with or without an offset. One with an offset ends in `Z`. */
export function parseMoment(text: string): string {
  const written = text.trim();
  try {
    const hasOffset = /\d:\d.*([+-]\d|z)/i.test(written);
    return (hasOffset ? Temporal.Instant : Temporal.PlainDateTime).from(written).toString();
  } catch (cause) {
    throw new PgPartitionError(
      "invalid",
      `${JSON.stringify(text)} is not a date. Write it like "2026-01-31" or "2026-01-31T12:00:00Z".`,
      { cause },
    );
  }
}

/** The instant of a result of `parseMoment`; one without an offset is read in `zone`. */
export function instantOfMoment(moment: string, zone: string): bigint {
  return moment.endsWith("Z")
    ? instantOf(Temporal.Instant.from(moment))
    : instantAt(instantOf(Temporal.Instant.from(`${moment}Z`)), zone);
}
