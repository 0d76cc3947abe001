import fs from "node:fs";
import path from "node:path";
import { expect } from "vitest";
import { CHECKOUT, type PulumiProject } from "./pulumi-project";
import { runProcess } from "./run-process";

// Dates, counts and the width of columns vary from run to run.
const outline = (text: string) => text.replace(/\d[\d,.]*( [kM]B)?/g, "0").replace(/\s+/g, " ");

/**
 * Does what a page of docs/ tells its reader to, up to "If it stops". A block whose first line is a
 * comment with a file's name is saved as that file. Each `sh` block runs, all as in one shell. A
 * `text` block after one has lines that it has to print, where "..." stands for any text.
 */
export async function followPage(page: string, project: PulumiProject, env = {}, after = {}) {
  const [text] = fs.readFileSync(path.join(CHECKOUT, "docs", page), "utf8").split("## If it stops");
  const [shell, cwd] = ["shell", "cwd"].map((name) => path.join(project.root, name));
  fs.writeFileSync(shell, "");
  fs.writeFileSync(cwd, project.folder);
  const printed: string[] = [];
  let previous = "";
  for (const [, language, code] of text.matchAll(/^```(\w+)\n([^]*?)^```/gm)) {
    const folder = fs.readFileSync(cwd, "utf8").trim();
    const [, file, appends] = /^(?:\/\/|#) (\S+\.\w+)(, at the end)?\n/.exec(code) ?? [];
    if (file) {
      fs.mkdirSync(path.dirname(path.join(folder, file)), { recursive: true });
      fs.writeFileSync(path.join(folder, file), code, { flag: appends ? "a" : "w" });
      await after[file]?.();
    } else if (language === "sh") {
      const script = `. ${shell}; trap 'export -p > ${shell}; pwd > ${cwd}' EXIT\n${code}`;
      const { code: exitCode, output } = await runProcess("bash", ["-e", "-c", script], {
        cwd: folder,
        env: { ...project.env, PULUMI_SKIP_CONFIRMATIONS: "true", NO_COLOR: "1", ...env },
      });
      if (code.includes("# fails")) expect(exitCode, code + output).not.toBe(0);
      else expect(exitCode, code + output).toBe(Number(/# exits with (\d+)/.exec(code)?.[1] ?? 0));
      printed.push(output);
    } else if (language === "text" && previous === "sh") {
      for (const piece of code.split(/\n|\.\.\./))
        expect(outline(printed.at(-1))).toContain(outline(piece).trim());
    }
    previous = language;
  }
  return printed;
}
