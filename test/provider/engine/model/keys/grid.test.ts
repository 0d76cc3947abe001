import fc from "fast-check";
import { expect, test } from "vitest";
import { integerGrid, timeGrid } from "../../../../../provider/engine/model/keys/grid";
import { MAXVALUE, MINVALUE } from "../../../../../provider/engine/model/keys/key-range";
import { parseInterval } from "../../../../../provider/engine/model/spec/interval";
import { intervals, moments, seeded, zones } from "../../../../support/arbitraries";

const key = (time) => BigInt(new Date(time).getTime()) * 1000n;

test.each([
  ["daily", "UTC", "2026-12-18T13:00Z", "2026-12-18", "2026-12-19", "20261218"],
  ["weekly", "UTC", "2027-01-01", "2026-12-28", "2027-01-04", "20261228"],
  ["monthly", "UTC", "2028-02-29T23:59Z", "2028-02-01", "2028-03-01", "20280201"],
  ["quarterly", "UTC", "2026-12-18", "2026-10-01", "2027-01-01", "20261001"],
  ["10 years", "UTC", "2026-12-18", "2020-01-01", "2030-01-01", "20200101"],
  [
    "quarter-hour",
    "UTC",
    "2026-12-18T14:14:59Z",
    "2026-12-18T14:00Z",
    "2026-12-18T14:15Z",
    "20261218_140000",
  ],
  [
    "hourly",
    "Asia/Kolkata",
    "2026-12-18T14:00Z",
    "2026-12-18T13:30Z",
    "2026-12-18T14:30Z",
    "20261218_190000",
  ],
  // Days of 23 and 25 hours.
  [
    "daily",
    "Europe/Berlin",
    "2026-03-29T12:00Z",
    "2026-03-28T23:00Z",
    "2026-03-29T22:00Z",
    "20260329",
  ],
  [
    "daily",
    "Europe/Berlin",
    "2026-10-25T12:00Z",
    "2026-10-24T22:00Z",
    "2026-10-25T23:00Z",
    "20261025",
  ],
  [
    "6 hours",
    "Europe/Berlin",
    "2026-10-25T01:00Z",
    "2026-10-24T22:00Z",
    "2026-10-25T05:00Z",
    "20261025_000000",
  ],
  // Offsets that follow Ramadan, and rules applied decades ahead.
  [
    "daily",
    "Africa/Casablanca",
    "2024-03-25T12:00Z",
    "2024-03-25T00:00Z",
    "2024-03-26T00:00Z",
    "20240325",
  ],
  [
    "daily",
    "Europe/Berlin",
    "2045-07-01T12:00Z",
    "2045-06-30T22:00Z",
    "2045-07-01T22:00Z",
    "20450701",
  ],
  // The repeated hour is a partition of its own.
  [
    "hourly",
    "Europe/Berlin",
    "2026-10-25T01:30Z",
    "2026-10-25T01:00Z",
    "2026-10-25T02:00Z",
    "20261025_020000",
  ],
  // A day without a midnight, and the day after one that was skipped.
  [
    "daily",
    "America/Sao_Paulo",
    "2018-11-04T12:00Z",
    "2018-11-04T03:00Z",
    "2018-11-05T02:00Z",
    "20181104",
  ],
  [
    "daily",
    "Pacific/Apia",
    "2011-12-30T10:00Z",
    "2011-12-30T10:00Z",
    "2011-12-31T10:00Z",
    "20111231",
  ],
])("%s in %s at %s", (interval, zone, at, from, to, label) => {
  const grid = timeGrid(parseInterval(interval), zone);
  expect(grid.cellAt(key(at))).toEqual({ from: key(from), to: key(to) });
  expect(grid.nameFields(key(from)).from).toBe(label);
});

test("cells never overlap or leave a gap, for any interval, zone and moment", () => {
  const property = fc.property(intervals, zones, moments, (interval, zone, moment) => {
    const grid = timeGrid(parseInterval(interval), zone);
    let cell = grid.cellAt(key(moment));
    expect(cell.from <= key(moment) && key(moment) < cell.to).toBe(true);
    for (let step = 0; step < 6; step += 1) {
      for (const inside of [cell.from, (cell.from + cell.to) / 2n, cell.to - 1n]) {
        expect(grid.cellAt(inside)).toEqual(cell);
      }
      const next = grid.cellAt(cell.to);
      expect(next.from).toBe(cell.to);
      cell = next;
    }
  });
  fc.assert(property, seeded(1500));
});

test("integer cells line up on multiples, and end at the limits of the type", () => {
  const grid = integerGrid(10_000n, "smallint");
  expect(grid.cellAt(-1n)).toEqual({ from: -10_000n, to: 0n });
  expect(grid.cellAt(32_767n)).toEqual({ from: 30_000n, to: MAXVALUE });
  expect(grid.cellAt(-32_768n)).toEqual({ from: MINVALUE, to: -30_000n });
  expect([-10_000n, 0n, MINVALUE].map((each) => grid.nameFields(each).from)).toEqual([
    "m10000",
    "0",
    "min",
  ]);
});
