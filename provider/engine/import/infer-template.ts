import { shapeOf } from "../inspect/questions/catalog-questions";
import { managersOf } from "../inspect/questions/other-managers";
import { type OwnObject, ownObjectsOf } from "../inspect/questions/own-objects";
import { OUR_CONSTRAINT, OUR_INDEX } from "../model/spec/template-spec";
import { literal } from "../model/sql/quote";
import { commonObjects, describeObject, statementFor } from "../plan/shape/common-objects";
import { leavesOf } from "../plan/tree/partitions";
import { type Args, type Inference, unlessEmpty } from "./inference";

// What new partitions need: what every existing one has, and what another manager's template gives.

const FROM_A_TEMPLATE = [
  "index",
  "unique index",
  "primary key",
  "unique",
  "storage parameter",
  "unlogged",
];

export function inferTemplate(inference: Inference): Args | undefined {
  const { note, record } = inference;
  const declared = record?.spec?.template;
  const common = commonObjects(inference);
  const further = templateObjects(inference).filter(
    ({ kind, definition }) =>
      !common.some((each) => each.kind === kind && each.definition === definition),
  );
  if (further.length > 0)
    note(
      `Not every partition has all that the template table gives, and the first \`pulumi up\` adds it to them: ${further.map(describeObject).join("; ")}.`,
    );
  const args = {
    storage: { ...declared?.storage },
    tablespace: declared?.tablespace,
    primaryKey: undefined as readonly string[] | undefined,
    indexes: [] as Args[],
    checks: [] as Args[],
    foreignKeys: [] as Args[],
    replicaIdentity: undefined as string | undefined,
    unlogged: undefined as true | undefined,
    onCreate: [...(declared?.onCreate ?? [])],
  };
  const labels = new Set<string>();
  for (const object of [...common, ...further]) {
    const { kind, name, definition, constraint } = object;
    const isOurs = OUR_CONSTRAINT.test(name) || new RegExp(OUR_INDEX).test(name);
    // Those statements have made it, for all that we can tell.
    if (
      declared?.onCreate.length &&
      !isOurs &&
      !(kind === "primary key" && declared.primaryKey) &&
      kind !== "replica identity" &&
      kind !== "unlogged"
    )
      continue;
    const label = (): string => labelFor(inference, object, labels);
    const index = indexArgs(object);
    const isPlain =
      !/DEFERRABLE|MATCH |INCLUDE|NO INHERIT|ENFORCED|SET (NULL|DEFAULT) \(|PERIOD|OVERLAPS/.test(
        definition,
      );
    if (index) args.indexes.push({ name: label(), ...index });
    else if (kind === "primary key" && isPlain) args.primaryKey ??= constraint?.columns;
    else if (kind === "check" && isPlain)
      args.checks.push({ name: label(), expression: constraint?.expression });
    else if (constraint?.references && isPlain)
      args.foreignKeys.push({
        name: label(),
        ...foreignKeyArgs(constraint.columns, constraint.references),
      });
    else if (kind === "storage parameter") args.storage[name] = definition.slice(name.length + 1);
    else if (kind === "unlogged") args.unlogged = true;
    else if (kind === "replica identity" && definition !== "index")
      args.replicaIdentity = definition;
    else {
      const statement = statementFor(object);
      if (statement) args.onCreate.push(statement);
      else
        note(
          'Every partition has a replica identity by an index of its own, which partitionTemplate cannot give. Declare that index as its primaryKey, or set replicaIdentity: "full".',
        );
    }
  }
  return unlessEmpty(args);
}

/** Those that the table itself does not pass on anyway. */
function templateObjects(inference: Inference): OwnObject[] {
  const { ask, note, relation } = inference;
  const { template, manager = "" } =
    managersOf(inference).findLast((each) => each.manager.template)?.manager ?? {};
  if (template === undefined) return [];
  const objects = ask(ownObjectsOf(`ARRAY[to_regclass(${literal(template)})::oid]`));
  if (!objects)
    note(
      `This role may not see ${template}, the template table of ${manager}. Copy what it has into partitionTemplate.`,
    );
  const { indexes = [], constraints = [] } = ask(shapeOf(relation.oid)) ?? {};
  const hasKey = constraints.some(({ kind }) => kind === "primary key");
  return (objects ?? []).filter(
    ({ kind, definition, isConstraint }) =>
      FROM_A_TEMPLATE.includes(kind) &&
      !isConstraint &&
      !(kind === "primary key" && hasKey) &&
      ![...indexes, ...constraints].some((each) => each.definition === definition),
  );
}

/** Its name without that of its partition, and unlike any in `taken`. */
function labelFor(
  inference: Inference,
  { table, name, kind }: OwnObject,
  taken: Set<string>,
): string {
  const leaf =
    leavesOf(inference).find(({ oid }) => oid === table)?.name.name ??
    `template_${inference.table.schema}_${inference.table.name}`;
  const stem =
    name
      .replace(`${leaf}_`, "")
      .replace(`_${leaf}`, "")
      .replace(/_[0-9a-f]{8}_(ix|ct)$/, "")
      .slice(0, 40) || kind;
  let label = stem;
  for (let attempt = 2; taken.has(label); attempt += 1) label = `${stem}_${attempt}`;
  taken.add(label);
  return label;
}

const usual = (action: string): string | undefined => (action === "no action" ? undefined : action);

function foreignKeyArgs(
  columns: readonly string[],
  references: NonNullable<NonNullable<OwnObject["constraint"]>["references"]>,
): Args {
  const { schema, name } = references.table;
  return {
    columns,
    references: {
      schema: schema === "public" ? undefined : schema,
      table: name,
      columns: references.columns,
    },
    onDelete: usual(references.onDelete),
    onUpdate: usual(references.onUpdate),
  };
}

const TOKEN = /"(?:[^"]|"")*"|'(?:[^']|'')*'|[(),]/g;

/** The entries of the bracketed list that `text` begins with, and what follows it. */
function listAt(text: string): { entries: string[]; rest: string } {
  const entries: string[] = [];
  let [depth, from] = [0, 1];
  for (const { 0: token, index } of text.matchAll(TOKEN)) {
    depth += Number(token === "(") - Number(token === ")");
    if (depth > 1 || !(depth === 0 ? token === ")" : token === ",")) continue;
    entries.push(text.slice(from, index).trim());
    from = index + 1;
    if (depth === 0) break;
  }
  return { entries, rest: text.slice(from) };
}

const unquoted = (name: string): string =>
  name.replace(/^"(.*)"$/s, (_, inner: string) => inner.replaceAll('""', '"'));

/** Nothing if it is no index, or has what an entry of `indexes` cannot say. */
function indexArgs({ kind, definition, constraint }: OwnObject): Args | undefined {
  if (kind === "unique")
    return /^UNIQUE \([^()]*\)$/.test(definition) && constraint
      ? { columns: listAt(definition.slice("UNIQUE ".length)).entries, unique: true }
      : undefined;
  const [, using, list] =
    /^USING (\w+) (\(.*)$/s.exec(kind === "index" || kind === "unique index" ? definition : "") ??
    [];
  if (list === undefined) return undefined;
  const keys = listAt(list);
  const included = keys.rest.startsWith(" INCLUDE ")
    ? listAt(keys.rest.slice(" INCLUDE ".length))
    : { entries: [], rest: keys.rest };
  const [tail, where] = /^(?: WHERE (.*))?$/s.exec(included.rest) ?? [];
  return tail === undefined
    ? undefined
    : unlessEmpty({
        columns: keys.entries,
        unique: kind === "unique index" || undefined,
        using: using === "btree" ? undefined : using,
        include: included.entries.map(unquoted),
        where,
      });
}
