import type { StatusResult, TableStatus, Timeline } from "../engine/model/public/public-types";
import { count, formatBytes, printable, qualified } from "../engine/operations/text";
import { NO_TABLES } from "./output";
import { statusLines, time } from "./status-lines";

type Bar = Timeline["partitions"][number] & { readonly merged: number };

const MAX_BARS = 120;

const STATES = {
  expired: "past retention",
  held: "past retention, and saved by a hold or the undo window",
  kept: "within retention",
  current: "taking writes",
  ahead: "made ahead",
};

const STYLE = `
  :root { color-scheme: light dark; --line: #8884; --faint: light-dark(#59636e, #9aa4af);
    --expired: #c4452f; --held: #e0a32e; --kept: #4c86c6; --current: #1f9d68; --ahead: #9aa4af; }
  body { font: 15px/1.45 system-ui, sans-serif; max-width: 64rem; margin: 2rem auto; padding: 0 1rem; }
  h1 { font-size: 1.4rem; margin: 0; } h2 { font-size: 1.1rem; margin: 0 0 .6rem; overflow-wrap: anywhere; }
  section { border: 1px solid var(--line); border-radius: 8px; padding: 1rem 1.2rem; margin-top: 1rem; }
  header p, dt, figcaption, .axis { color: var(--faint); font-size: .85rem; }
  header p { margin: .2rem 0; }
  .legend { display: flex; flex-wrap: wrap; gap: .2rem 1.2rem; }
  .legend i { display: inline-block; width: .8em; height: .8em; margin-right: .35em; border-radius: 2px; }
  mark { font-size: .75rem; font-weight: 600; color: #fff; border-radius: 1em; padding: .15em .7em; margin-left: .6em; vertical-align: middle; }
  figure { margin: 0 0 .8rem; }
  mark.held { color: #000; }
  progress { width: 100%; accent-color: var(--kept); }
  .bars { display: flex; align-items: flex-end; gap: 1px; height: 72px; border-bottom: 1px solid var(--line); }
  .bars span { min-width: 0; min-height: 4px; border-radius: 2px 2px 0 0; }
  .bars span:hover { outline: 2px solid CanvasText; }
  .axis, figcaption { display: flex; justify-content: space-between; gap: 1rem; }
  ${Object.keys(STATES)
    .map((state) => `.${state} { background: var(--${state}); }`)
    .join(" ")}
  dl { display: grid; grid-template-columns: 7.5rem 1fr; gap: .1rem 1rem; margin: 0; align-items: baseline; }
  dd { margin: 0; overflow-wrap: anywhere; }`;

const escape = (text: string): string =>
  printable(text).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);

/** One page with no script, and nothing to fetch. */
export function statusPage({ tables }: StatusResult, now: Date): string {
  const legend = Object.entries(STATES).map(
    ([state, meaning]) => `<span title="${meaning}"><i class="${state}"></i>${state}</span>`,
  );
  const bytes = tables.reduce((sum, table) => sum + table.bytes, 0);
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Partitions</title>
<style>${STYLE}</style>
<header>
<h1>Partitions</h1>
<p>${count(tables.length, "table")}, ${formatBytes(bytes)}, at ${time(now.toISOString())}. A bar's height is its size.</p>
<p class="legend">${legend.join("")}</p>
</header>
${tables.map(section).join("\n") || `<p>${escape(NO_TABLES)}</p>`}
</html>
`;
}

function section(table: TableStatus): string {
  const { error, overdue, warnings, timelines = [] } = table;
  const [colour, verdict] = error
    ? ["expired", "broken"]
    : overdue
      ? ["expired", "overdue"]
      : warnings.length > 0
        ? ["held", "warning"]
        : ["current", "in order"];
  const work = [
    ...(table.conversion ? [{ goal: "conversion", share: table.conversion.share }] : []),
    ...(table.rewrites ?? []),
  ];
  const held = table.detached.filter(({ dropAt }) => dropAt).length;
  const marks = [
    `<mark class="${colour}">${verdict}</mark>`,
    held > 0 ? `<mark class="held">${held} held before a drop</mark>` : "",
    work.length > 0 ? '<mark class="kept">rewriting</mark>' : "",
  ];
  const facts = statusLines(table).map(
    ([label, text = ""]) => `<dt>${escape(label)}</dt><dd>${escape(text)}</dd>`,
  );
  return `<section><h2>${escape(qualified(table))}${marks.join("")}</h2>
${timelines.map((each) => figure(each, timelines.length > 1)).join("\n")}
${work.map(progress).join("\n")}
<dl>${facts.join("")}</dl></section>`;
}

function progress({ goal, share }: { goal: string; share: number }): string {
  return `<figure><figcaption><span>${escape(goal)}</span><span>${Math.floor(100 * share)}% copied</span></figcaption>
<progress value="${share.toFixed(3)}" aria-label="${escape(goal)}"></progress></figure>`;
}

function figure({ parent, partitions }: Timeline, named: boolean): string {
  const bars = merge(partitions);
  const largest = Math.max(1, ...bars.map(({ bytes, merged }) => bytes / merged));
  const spans = bars.map(({ name, from, to, bytes, state, merged }) => {
    const title = [
      merged > 1 ? count(merged, "partition") : name,
      from && `${from} to ${to ?? ""}`,
      formatBytes(bytes),
      state,
    ];
    const height = ((100 * bytes) / merged / largest).toFixed(1);
    return `<span class="${state}" style="flex:${merged};height:${height}%" title="${escape(title.filter(Boolean).join(", "))}"></span>`;
  });
  return `<figure><figcaption><span>${named ? escape(parent) : ""}</span><span>largest ${formatBytes(Math.round(largest))}</span></figcaption>
<div class="bars" role="img" aria-label="${escape(`${count(partitions.length, "partition")} of ${parent}`)}">${spans.join("")}</div>
<div class="axis"><span>${escape(partitions[0]?.from ?? "")}</span><span>${escape(partitions.at(-1)?.to ?? "")}</span></div></figure>`;
}

/** Neighbours in the same state share a bar when there are too many to draw. */
function merge(partitions: Timeline["partitions"]): Bar[] {
  const most = Math.ceil(partitions.length / MAX_BARS);
  const bars: Bar[] = [];
  for (const partition of partitions) {
    const last = bars.at(-1);
    if (last?.state !== partition.state || last.merged === most)
      bars.push({ ...partition, merged: 1 });
    else
      bars.splice(-1, 1, {
        ...last,
        to: partition.to,
        bytes: last.bytes + partition.bytes,
        merged: last.merged + 1,
      });
  }
  return bars;
}
