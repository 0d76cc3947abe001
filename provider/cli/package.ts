import { dirname } from "node:path";

const MANIFEST = require.resolve("pulumi-pgpartition/package.json");

export const PACKAGE_FOLDER = dirname(MANIFEST);

// eslint-disable-next-line @typescript-eslint/no-require-imports -- it lies outside the compiled tree
export const { version: VERSION } = require(MANIFEST) as { version: string };
