import type { Relation } from "../../model/snapshot/relation";
import type { Server } from "../../model/snapshot/snapshot";
import { call } from "../../model/sql/call";
import { identifier, qualified, type QualifiedName } from "../../model/sql/quote";

// PostgreSQL 14 goes on publishing a table as it did before it was attached or detached.
// routines/steps/publications.sql has the cure.

interface Published {
  readonly server: Server;
  readonly relation: Relation;
  readonly table: QualifiedName;
}

const needsReset = ({ server, relation }: Published): boolean =>
  server.version < 15 && relation.publications.length > 0;

/** To follow the attach of a table that has been written to, or the detach of one that will be. */
export function resetSenders(published: Published): string[] {
  return needsReset(published) && published.server.canCreateSchemas
    ? [call("reset_senders", published.table)]
    : [];
}

/** The cause and the remedy, if the role lacks the right that a reset takes. */
export function whyNoReset(published: Published): string | undefined {
  const { server, relation } = published;
  return needsReset(published) && relation.actsAsOwner && !server.canCreateSchemas
    ? `PostgreSQL 14 does not send subscribers the writes to a partition that was filled before it was attached, unless a publication is made and dropped. Run: GRANT CREATE ON DATABASE ${identifier(server.database)} TO ${identifier(server.role)}`
    : undefined;
}

/** The same as a sentence of its own. */
export function noResetMessage(published: Published): string | undefined {
  const why = whyNoReset(published);
  return why && `${qualified(published.table)} is published, and ${why}`;
}
