import { heapBytes } from "../../inspect/questions/storage-questions";
import { call } from "../../model/sql/call";
import { qualified } from "../../model/sql/quote";
import { type Step, transaction } from "../../model/step/step";
import { detachLocks } from "../steps/locks";
import { dropBoundCheck, dropBoundCheckStep, proveWhileAttached } from "../steps/prove-bound";
import { allLevels, type Level } from "../tree/level";

/** Attaches again the partitions that PostgreSQL left without the table's identity columns. */
export function planIdentity(top: Level): Step[] {
  const gaps = top.relation.gaps.filter(({ topic }) => topic === "identity");
  return (gaps.length > 0 ? allLevels(top) : []).flatMap((level) =>
    level.branch.partitions.flatMap((partition) => {
      const gap = gaps.find(({ relation }) => relation === partition.oid);
      if (!gap) return [];
      const { name } = partition;
      const filled = level.ask(heapBytes(partition.oid)) !== 0;
      const reattach = transaction(
        "alter-partition",
        `give ${qualified(name)} the table's identity columns`,
        {
          headline: "give {partitions} the table's identity columns",
          locks: detachLocks(level, [partition], true),
          statements: [...gap.statements, ...(filled ? [dropBoundCheck(name)] : [])],
          readsRows: true,
        },
      );
      const proof = filled
        ? proveWhileAttached(partition, call("add_bound_check", name, name, "true"))
        : [];
      const shared = {
        subject: qualified(name),
        undo: filled ? [dropBoundCheckStep(partition)] : [],
      };
      return [...proof, reattach].map((each) => ({ ...each, ...shared }));
    }),
  );
}
