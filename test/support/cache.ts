import { homedir } from "node:os";
import path from "node:path";

/** Where built and fetched tools are kept, for all checkouts. */
export const cacheRoot = path.join(
  process.env.XDG_CACHE_HOME ?? path.join(homedir(), ".cache"),
  "pulumi-pgpartition",
);

/** The same for PostgreSQL's builds. Root runs them as `nobody`, who cannot enter root's home. */
export const serverCacheRoot =
  process.getuid?.() === 0 ? "/var/cache/pulumi-pgpartition" : cacheRoot;
