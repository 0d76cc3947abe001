import { beforeEach } from "vitest";
import { clearOfMidnight } from "./tables";

// The developer's own database must never be a test's fallback.
for (const name of Object.keys(process.env)) {
  if (/^(PG(?!PARTITION)|DATABASE_URL$)/.test(name)) delete process.env[name];
}

beforeEach(clearOfMidnight);
