// Collects the doc comment of each argument in sdk/, by its path, for the Terraform provider's schema.
import { readdirSync, readFileSync } from "node:fs";
import ts from "typescript";

const SUBJECTS = [
  "PartitionedTable",
  "RetentionPolicy",
  "MaintenanceSchedule",
  "SqlTask",
  "Rollup",
  "Connection",
];
// A layout may have a layout, to three levels.
const MOST_NESTED = 3;

export function describeArguments() {
  const declarations = new Map(
    readdirSync("sdk")
      .filter((file) => file.endsWith(".ts"))
      .map((file) =>
        ts.createSourceFile(
          file,
          readFileSync(`sdk/${file}`, "utf8"),
          ts.ScriptTarget.Latest,
          true,
        ),
      )
      .flatMap(({ statements }) => statements)
      .filter((node) => ts.isInterfaceDeclaration(node) || ts.isTypeAliasDeclaration(node))
      .map((node) => [node.name.text, node]),
  );
  const texts = {};

  const visit = (node, path, within) => {
    if (ts.isPropertySignature(node)) {
      const own = `${path}.${node.name.getText()}`;
      const text = ts.getTextOfJSDocComment(node.jsDoc?.at(-1)?.comment)?.replace(/\s+/g, " ");
      if (!texts[own]?.includes(text ?? ""))
        texts[own] = [texts[own], text].filter(Boolean).join(" ");
      return visit(node.type, own, within);
    }
    const named = ts.isTypeReferenceNode(node) && declarations.get(node.typeName.getText());
    if (named && within.filter((each) => each === named).length < MOST_NESTED)
      visit(named, path, [...within, named]);
    ts.forEachChild(node, (child) => void visit(child, path, within));
  };
  for (const subject of SUBJECTS) visit(declarations.get(`${subject}Args`), subject, []);
  return texts;
}
