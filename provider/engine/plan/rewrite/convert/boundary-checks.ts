import { boundPredicate } from "../../../model/keys/bound";
import { formatBound, type PartitionKey } from "../../../model/keys/key-type";
import { fitName } from "../../../model/keys/partition-name";
import { qualified, type QualifiedName } from "../../../model/sql/quote";
import { type Fence, fenceOn } from "../../steps/fence";
import { plannedPartition } from "../../tree/partitions";
import { type AttachedTable, BOUNDARY_CHECK } from "./attached-tables";

/** The function behind the checks that the first release used. */
export const lapseFunction = ({ schema, name }: QualifiedName): string =>
  qualified({ schema, name: fitName(`${name}_pgpartition_lapsed`) });

/** A fence around the keys of a table that is about to be attached. */
export function boundaryOf(member: AttachedTable, key: PartitionKey): Fence {
  const bound = formatBound(key.type, member);
  return fenceOn(
    plannedPartition(member.name, bound),
    boundPredicate([key], bound),
    BOUNDARY_CHECK,
  );
}
