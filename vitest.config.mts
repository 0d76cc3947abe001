import { defineConfig } from "vitest/config";

// These follow the manual and the examples through the real CLIs, and install the package.
const WALKTHROUGHS = ["test/guides.test.ts", "test/examples/*.test.ts", "test/sdk/package.test.ts"];

export default defineConfig(({ mode }) => ({
  test: {
    include: mode === "walkthroughs" ? WALKTHROUGHS : ["test/**/*.test.ts"],
    exclude: mode === "walkthroughs" ? [] : WALKTHROUGHS,
    globalSetup: "test/support/global-setup.ts",
    setupFiles: "test/support/each-test.ts",
    // One more than two cores can serve, since many tests spend their time waiting.
    maxWorkers: 3,
    testTimeout: 300_000,
    hookTimeout: 300_000,
  },
}));
