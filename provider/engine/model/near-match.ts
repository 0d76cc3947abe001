import { distance } from "fastest-levenshtein";

/** ` Did you mean "x"?` when a candidate is a likely respelling of `given`, else nothing. */
export function didYouMean(given: string, candidates: readonly string[]): string {
  const [best] = candidates
    .map((name) => ({ name, edits: distance(given.toLowerCase(), name.toLowerCase()) }))
    .filter(({ name, edits }) => name !== given && edits <= Math.max(1, given.length / 3))
    .sort((a, b) => a.edits - b.edits);
  return best ? ` Did you mean ${JSON.stringify(best.name)}?` : "";
}
