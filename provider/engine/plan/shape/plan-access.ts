import { roleNamed } from "../../inspect/questions/role-questions";
import { idOf } from "../../inspect/sql/relations";
import { PgPartitionError } from "../../model/error";
import { PRIVILEGES } from "../../model/spec/grant-spec";
import type { TableSpec } from "../../model/spec/table-spec";
import { identifier, qualified } from "../../model/sql/quote";
import { type Step, transaction } from "../../model/step/step";
import { passDownSql } from "../rules/inheritance";
import { lockOn } from "../steps/locks";
import type { Tree } from "../tree/level";

/** The declared owner and grants. Roles that are not declared, and never were, keep what they have. */
export function planAccess(spec: TableSpec, { table, relation, record, ask }: Tree): Step[] {
  const name = qualified(table);
  const assertExists = (role: string, place: string): void => {
    if (role === "public" || ask(roleNamed(role))?.length !== 0) return;
    throw new PgPartitionError(
      "missing",
      `${place}: the role "${role}" does not exist. Create it first, or name what creates it in dependsOn.`,
    );
  };
  const steps: Step[] = [];
  const { owner = relation.owner } = spec;
  let takes = owner !== relation.owner;
  if (takes) {
    assertExists(owner, "owner");
    steps.push(
      transaction("alter-table", `make ${identifier(owner)} the owner`, {
        locks: [{ table, mode: "ACCESS EXCLUSIVE" }],
        statements: [`ALTER TABLE ${name} OWNER TO ${identifier(owner)}`],
      }),
    );
  }

  const withdrawn = (record?.spec?.grants ?? []).filter(
    ({ role }) => !spec.grants.some((each) => each.role === role),
  );
  for (const { role, privileges } of [
    ...spec.grants,
    ...withdrawn.map((each) => ({ ...each, privileges: [] })),
  ]) {
    if (role === owner) continue;
    const has =
      role === relation.owner
        ? []
        : (relation.shape?.grants.find((each) => each.role === role)?.privileges ?? []);
    const grantee = role === "public" ? "PUBLIC" : identifier(role);
    const lacking = privileges
      .filter((each) => !has.includes(each))
      .join(", ")
      .toUpperCase();
    const extra = PRIVILEGES.filter((each) => has.includes(each) && !privileges.includes(each))
      .join(", ")
      .toUpperCase();
    if (lacking) {
      assertExists(role, "grants");
      steps.push(
        transaction("alter-table", `grant ${lacking} to ${grantee}`, {
          statements: [`GRANT ${lacking} ON ${name} TO ${grantee}`],
        }),
      );
    }
    if (extra) {
      takes = true;
      steps.push(
        transaction("alter-table", `revoke ${extra} from ${grantee}`, {
          statements: [`REVOKE ${extra} ON ${name} FROM ${grantee}`],
        }),
      );
    }
  }
  if (steps.length === 0) return [];

  const mode =
    owner === relation.owner && relation.gaps.length === 0
      ? "SHARE UPDATE EXCLUSIVE"
      : "ACCESS EXCLUSIVE";
  const followers = relation.partitions.map((partition) =>
    transaction("alter-partition", `pass that on to ${qualified(partition.name)}`, {
      headline: "pass that on to {partitions}",
      subject: `properties of ${qualified(partition.name)}`,
      locks: [lockOn(partition, mode)],
      statements: [passDownSql(partition.name, table)],
    }),
  );
  const outside = record
    ? [record.expired, record.kept, record.rewrites, record.rollups].flat()
    : [];
  const confine = transaction(
    "alter-partition",
    "take that from what is detached, held or rolled up too",
    {
      preparation: [`SELECT pgpartition.confine(ARRAY[${idOf(table)}])`],
    },
  );
  return [...steps, ...(takes && outside.length > 0 ? [confine] : []), ...followers];
}
