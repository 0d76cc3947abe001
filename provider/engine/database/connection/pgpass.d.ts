declare module "pgpass/lib/helper" {
  import type { Stats } from "node:fs";
  import type { Readable } from "node:stream";

  const helper: {
    getFileName(): string;
    usePgPass(stats: Stats, file: string): boolean;
    getPassword(
      login: { host: string; port: number; database: string; user: string },
      file: Readable,
      found: (password: string | undefined) => void,
    ): void;
  };
  export default helper;
}
