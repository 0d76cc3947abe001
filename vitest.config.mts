import { defineConfig } from "vitest/config";

// These spend minutes in the real CLIs or on kills, and have a command of their own.
const LONG = [
  "test/{tutorial,guides}.test.ts",
  "test/examples/*.test.ts",
  "test/faults/rewrite.test.ts",
  "test/sdk/{lifecycle,package,preview,safety,stacks}.test.ts",
  "test/provider/{cli/report,terraform/lifecycle,engine/apply/interruption}.test.ts",
];

// The longest files, which had best start first, and those that replace a module or a global.
const ALONE = [
  "test/{faults,sdk,provider/terraform}/**/*.test.ts",
  "test/**/{resolve-connection,login-secret,s3-store}.test.ts",
];

const project = (name: string, files: object) => ({
  test: {
    name,
    setupFiles: "test/support/each-test.ts",
    testTimeout: 300_000,
    hookTimeout: 300_000,
    ...files,
  },
});

export default defineConfig(({ mode }) => ({
  test: {
    globalSetup: "test/support/global-setup.ts",
    // One more than two cores can serve, since many tests spend their time waiting.
    maxWorkers: 3,
    projects:
      mode === "long"
        ? [project("long", { include: LONG })]
        : [
            project("alone", { include: ALONE, exclude: LONG }),
            // Loading the engine takes longer than many a file's tests, so these share it.
            project("shared", {
              include: ["test/**/*.test.ts"],
              exclude: [...LONG, ...ALONE],
              isolate: false,
            }),
          ],
  },
}));
