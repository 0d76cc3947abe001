import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import ts from "typescript-eslint";

/** Imports point down only: sdk -> provider/resources -> provider/engine <- provider/cli. */
function layer(files, forbidden, message) {
  const patterns = [{ group: forbidden, message }];
  return { files, rules: { "no-restricted-imports": ["error", { patterns }] } };
}

export default defineConfig(
  { ignores: ["dist/", "**/node_modules/"] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    files: ["test/fixtures/**"],
    languageOptions: { sourceType: "commonjs" },
    rules: { "@typescript-eslint/no-require-imports": "off" },
  },
  { languageOptions: { globals: { console: "readonly", process: "readonly", URL: "readonly" } } },
  {
    files: ["sdk/**/*.ts", "provider/**/*.ts"],
    extends: [ts.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      "@typescript-eslint/no-meaningless-void-operator": "off",
      "@typescript-eslint/restrict-template-expressions": ["error", { allowNumber: true }],
    },
  },
  layer(["sdk/**"], ["**/engine/**", "**/cli/**"], "The SDK goes through provider/resources."),
  layer(["provider/resources/**"], ["**/sdk/**", "**/cli/**"], "Resources use the engine alone."),
  layer(
    ["provider/cli/**"],
    ["**/sdk/**", "**/resources/**", "@pulumi/*"],
    "The command line uses the engine alone.",
  ),
  layer(
    ["provider/engine/**"],
    ["**/sdk/**", "**/resources/**", "**/cli/**", "@pulumi/*"],
    "The engine imports nothing from above it, and nothing from Pulumi.",
  ),
);
