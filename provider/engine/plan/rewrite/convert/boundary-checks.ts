import { boundPredicate } from "../../../model/keys/bound";
import { microseconds, toDate } from "../../../model/keys/calendar";
import { formatBound, type PartitionKey } from "../../../model/keys/key-type";
import { fitName } from "../../../model/keys/partition-name";
import { literal, qualified, type QualifiedName } from "../../../model/sql/quote";
import type { Step } from "../../../model/step/step";
import type { AttachedTable } from "./attached-tables";
import { type ConversionContext, convertStep } from "./conversion-context";

export const BOUNDARY_CHECK = "pgpartition_boundary";

export const lapseFunction = ({ schema, name }: QualifiedName): string =>
  qualified({ schema, name: fitName(`${name}_pgpartition_lapsed`) });

/**
 * Validated checks spare each attach its scan. They lapse by themselves, so that an abandoned attempt
 * rejects no write: the function claims to be immutable, which lets ATTACH take it as false till then.
 */
export function boundaryChecks(
  { table, server }: ConversionContext,
  members: readonly AttachedTable[],
  key: PartitionKey,
  windowMs: number,
): { checks: Step[]; undo: Step[] } {
  const lapsed = lapseFunction(table);
  const deadline = toDate(server.now + microseconds(windowMs)).toISOString();
  const define = [
    `CREATE OR REPLACE FUNCTION ${lapsed}(timestamptz) RETURNS boolean LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RETURN pg_catalog.clock_timestamp() > $1; END'`,
    `GRANT EXECUTE ON FUNCTION ${lapsed} TO PUBLIC`,
  ];
  const undo = members.map(({ name }) => dropBoundary(name));
  const headline = "check that the rows lie within their bounds";
  const checks = members.flatMap((member, at) => {
    const alter = `ALTER TABLE ${qualified(member.name)}`;
    const predicate = boundPredicate([key], formatBound(key.type, member));
    const summary = `check that each row of ${qualified(member.name)} has a key within its bounds`;
    return [
      convertStep(summary, {
        headline,
        preparation: at === 0 ? define : undefined,
        locks: [{ table: member.name, mode: "ACCESS EXCLUSIVE" }],
        statements: [
          `${alter} DROP CONSTRAINT IF EXISTS ${BOUNDARY_CHECK}, ADD CONSTRAINT ${BOUNDARY_CHECK} CHECK (${predicate} OR ${lapsed}(${literal(deadline)})) NOT VALID`,
        ],
        undo,
      }),
      convertStep(summary, {
        headline,
        locks: [{ table: member.name, mode: "SHARE UPDATE EXCLUSIVE" }],
        statements: [`${alter} VALIDATE CONSTRAINT ${BOUNDARY_CHECK}`],
        undo,
      }),
    ];
  });
  return { checks, undo };
}

export function dropBoundary(table: QualifiedName): Step {
  return convertStep(`drop the check on ${qualified(table)}`, {
    headline: "",
    locks: [{ table, mode: "ACCESS EXCLUSIVE" }],
    statements: [
      `ALTER TABLE ONLY ${qualified(table)} DROP CONSTRAINT IF EXISTS ${BOUNDARY_CHECK}`,
    ],
  });
}
