import { homedir } from "node:os";
import path from "node:path";

/** Where built and fetched tools are kept, for all checkouts. */
export const cacheRoot = path.join(
  process.env.XDG_CACHE_HOME ?? path.join(homedir(), ".cache"),
  "pulumi-pgpartition",
);
