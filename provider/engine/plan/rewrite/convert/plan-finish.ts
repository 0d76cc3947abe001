import {
  namesStartingWith,
  partitionIndexes,
  tablesWithConstraint,
} from "../../../inspect/questions/catalog-questions";
import { foreignKeysNamed } from "../../../inspect/questions/reference-questions";
import { lacksStatistics } from "../../../inspect/questions/rewrite-questions";
import { hasRows } from "../../../inspect/questions/row-questions";
import { formatDuration } from "../../../model/keys/duration";
import { stemOf } from "../../../model/keys/partition-name";
import type { Relation } from "../../../model/snapshot/relation";
import type { Snapshot } from "../../../model/snapshot/snapshot";
import { type Conversion, copyOf, type OwedKey } from "../../../model/snapshot/table-record";
import { undoWindowOf } from "../../../model/spec/table-spec";
import { call } from "../../../model/sql/call";
import { identifier, literal, qualified, sameName } from "../../../model/sql/quote";
import { job, type Step } from "../../../model/step/step";
import { dropLeafIndex } from "../../shape/leaf-index";
import { liftFence } from "../../steps/fence";
import { throughGate } from "../../steps/gate";
import { implicitLocks } from "../../steps/locks";
import { descendants, plannedPartition } from "../../tree/partitions";
import { endRewrites } from "../mechanism/plan-rewrites";
import { BOUNDARY_CHECK } from "./attached-tables";
import { lapseFunction } from "./boundary-checks";
import { convertStep } from "./conversion-context";
import { endConversion, enterPhase, holdReplaced, updateConversion } from "./conversion-record";
import { BUILT_FOR_ATTACH } from "./fit-indexes";
import { beginKeeping, stopOldCapture } from "./keep-in-step";

type Converted = Snapshot & { readonly relation: Relation };

/** What is left after the swap. None of it is urgent, and none of it blocks for long. */
export function planFinish(
  snapshot: Converted,
  conversion: Conversion,
  keepOriginal: boolean,
): Step[] {
  const { table, ask, relation, record } = snapshot;
  const { target: old, method } = conversion;
  const analyze = job("convert", "analyze the new table", [`ANALYZE ${qualified(table)}`]);
  const swapped = (record?.rewrites ?? []).filter(
    ({ purpose, phase }) => purpose === "convert" && phase === "swapped",
  );
  const hasIdentity = relation.shape?.columns.some(({ identity }) => identity);
  const shed = convertStep("drop the identity of the table that was attached", {
    headline: "",
    locks: [{ table, mode: "ACCESS EXCLUSIVE", subtree: true, implicit: true }],
    statements: [call("drop_spent_identities", table)],
  });
  const owed = [
    ...endRewrites(snapshot, swapped).map((each) => ({ ...each, replans: false })),
    ...(method === "attach" || (old && ask(lacksStatistics(relation.oid))) ? [analyze] : []),
    ...(method === "attach" && hasIdentity && snapshot.server.version < 17 ? [shed] : []),
    ...conversion.owedKeys.flatMap((key) => adoptForeignKey(snapshot, key)),
  ];
  // One that the swap has held has missed the writes since.
  const held = snapshot.record?.kept.some(({ name }) => old && sameName(name, old));
  const copy = copyOf(record);
  if (keepOriginal && old && !held) {
    return [
      ...owed,
      ...(copy ? beginKeeping(snapshot, copy) : []),
      convertStep(`keep ${qualified(old)} in step`, {
        bookkeeping: [enterPhase(table, "keeping")],
        replans: true,
      }),
    ];
  }
  // The parent of an inheritance set keeps any row that could not move.
  const keeps = method === "attach" && old && ask(hasRows(old)) !== false;
  return [
    ...owed,
    ...planEnd(
      snapshot,
      keeps ? { ...conversion, target: undefined } : conversion,
      method === "copy"
        ? `hold the old table for ${formatDuration(undoWindowOf(snapshot.record?.spec))}`
        : "drop the old table",
    ),
  ];
}

/** Gives up the table that is not in use, and all that kept it in step. Before the swap, this cancels. */
export function planEnd(
  snapshot: Converted,
  { target, method, phase, hasOldCapture }: Conversion,
  summary: string,
): Step[] {
  const { table } = snapshot;
  const swapped = phase === "swapped" || phase === "keeping";
  const replaced = method === "copy" && swapped ? target : undefined;
  const copies = (snapshot.record?.rewrites ?? []).filter(
    (each) => each.purpose === "convert" && each.phase !== "swapped",
  );
  const stop = [
    ...(hasOldCapture ? [stopOldCapture(snapshot)] : []),
    ...endRewrites(snapshot, copies).map((each) => ({ ...each, replans: false })),
  ];
  const drop = convertStep(summary, {
    headline: target || !swapped ? undefined : "",
    preparation: replaced
      ? [
          holdReplaced(replaced, snapshot.record?.spec),
          call("retire_table", replaced, table.name),
          updateConversion(table, "phase = 'swapped', target = NULL"),
        ]
      : target
        ? [throughGate(target, method === "copy" ? "unfinished copy" : "empty")]
        : [],
  });
  return [
    ...(method === "copy" ? stop : swapped ? [] : undoAttach(snapshot)),
    drop,
    ...(swapped && method === "copy" && !target ? takeUsualNames(snapshot) : []),
    // The names of the old table's partitions are free only in the next plan.
    convertStep("end the conversion", {
      headline: "",
      bookkeeping: [
        swapped && target && method === "copy"
          ? enterPhase(table, "swapped")
          : endConversion(table),
      ],
      replans: true,
    }),
  ];
}

function undoAttach({ table, relation, ask }: Converted): Step[] {
  const family = ask(tablesWithConstraint(relation.oid, BOUNDARY_CHECK));
  const own = (relation.shape?.indexes ?? []).map(({ name }) => ({
    table: relation.oid,
    name: { ...table, name },
  }));
  const built = [...own, ...(ask(partitionIndexes(relation.oid)) ?? [])].filter(({ name }) =>
    BUILT_FOR_ATTACH.test(name.name),
  );
  return [
    ...(family ?? []).flatMap(({ oid, name, checked }) => [
      ...(checked ? [liftFence(plannedPartition(name, ""), BOUNDARY_CHECK)] : []),
      ...built
        .filter((index) => index.table === oid)
        .map((index) => ({
          ...dropLeafIndex(plannedPartition(name, ""), index.name),
          headline: "",
        })),
    ]),
    convertStep("drop the function of the checks", {
      headline: "",
      preparation: [`DROP FUNCTION IF EXISTS ${lapseFunction(table)}`],
    }),
  ];
}

/** While the old table's partitions existed, some of the new ones had to be numbered. */
function takeUsualNames({ relation, ask }: Converted): Step[] {
  return descendants(relation).flatMap(({ name }) => {
    const usual = name.name.replace(/(?<=_p\d+(_\d{6})?|_h\d+|_default)_2(?=_|$)/, "");
    if (
      usual === name.name ||
      ask(namesStartingWith(name.schema, stemOf(usual)))?.has(usual) !== false
    )
      return [];
    return convertStep(`rename ${qualified(name)} to ${identifier(usual)}`, {
      headline: "give {partitions} their usual names",
      locks: [{ table: name, mode: "ACCESS EXCLUSIVE" }],
      statements: [`ALTER TABLE ${qualified(name)} RENAME TO ${identifier(usual)}`],
    });
  });
}

/** Validates a foreign key on each partition, and then makes it the table's own. */
function adoptForeignKey(
  { ask, table: converted }: Converted,
  { table, name, definition, references, comment }: OwedKey,
): Step[] {
  const holders = ask(foreignKeysNamed(table, name));
  if (!holders) return [];
  const headline = `validate the foreign key ${identifier(name)}`;
  const validations = holders
    .filter(({ validated }) => !validated)
    .map((holder) =>
      convertStep(headline, {
        locks: [{ table: holder.table, mode: "SHARE UPDATE EXCLUSIVE" }],
        statements: [
          `ALTER TABLE ${qualified(holder.table)} VALIDATE CONSTRAINT ${identifier(name)}`,
        ],
      }),
    );
  const note = (comment === undefined ? [] : [comment]).map((text) =>
    convertStep(headline, {
      preparation: [
        `COMMENT ON CONSTRAINT ${identifier(name)} ON ${qualified(table)} IS ${literal(text)}`,
      ],
    }),
  );
  if (holders.some((holder) => sameName(holder.table, table))) return [...validations, ...note];
  const adopt = convertStep(headline, {
    locks: [
      { table, mode: "ACCESS EXCLUSIVE", subtree: true },
      ...implicitLocks(
        [{ ...references, partitioned: sameName(references, converted) }],
        "ACCESS EXCLUSIVE",
      ),
    ],
    statements: [
      `ALTER TABLE ${qualified(table)} ADD CONSTRAINT ${identifier(name)} ${definition}`,
    ],
    readsRows: true,
  });
  return [...validations, adopt, ...note];
}
