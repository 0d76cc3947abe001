// Windows PowerShell writes UTF-16. Without its mark, the place of the zero bytes tells the order.
export function decode(bytes: Buffer): string {
  const zeros = (parity: number): number =>
    bytes.subarray(0, 4096).filter((byte, at) => byte === 0 && at % 2 === parity).length;
  const [even, odd] = [zeros(0), zeros(1)];
  return new TextDecoder(even + odd === 0 ? "utf-8" : odd > even ? "utf-16le" : "utf-16be").decode(
    bytes,
  );
}

const TOKEN = /"[^"\\\n]*(?:\\.[^"\\\n]*)*"|[{}]/g;

/** Each JSON object that begins a line, outside any other. */
export function* objectsIn(text: string): Generator {
  const starts = /^[ \t\uFEFF]*\{\s*"/gm;
  for (let start = starts.exec(text); start; start = starts.exec(text)) {
    const from = text.indexOf("{", start.index);
    let depth = 0;
    for (const { 0: token, index } of text.slice(from).matchAll(TOKEN)) {
      depth += token === "{" ? 1 : token === "}" ? -1 : 0;
      if (depth > 0) continue;
      try {
        yield JSON.parse(text.slice(from, from + index + 1));
        starts.lastIndex = from + index;
      } catch {
        // A log line that only looks like JSON.
      }
      break;
    }
  }
}
