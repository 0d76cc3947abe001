import { Signer } from "@aws-sdk/rds-signer";
import path from "node:path";
import { vi } from "vitest";
import { behindPgBouncer } from "./pgbouncer";
import { temporaryFolder } from "./temporary-folder";

const printing = (secret: string) => [process.execPath, "-p", JSON.stringify(secret)];

/** A token in place of the owner's password, good for as long as the clock is frozen. */
async function rdsLogin(db) {
  const credentials = { accessKeyId: "dummy", secretAccessKey: "dummy" };
  const none = path.join(temporaryFolder(), "none");
  for (const [name, value] of Object.entries({
    AWS_ACCESS_KEY_ID: "dummy",
    AWS_SECRET_ACCESS_KEY: "dummy",
    AWS_SESSION_TOKEN: "",
    AWS_PROFILE: undefined,
    AWS_REGION: "eu-west-1",
    AWS_CONFIG_FILE: none,
    AWS_SHARED_CREDENTIALS_FILE: none,
    AWS_EC2_METADATA_DISABLED: "true",
  }))
    vi.stubEnv(name, value);
  vi.useFakeTimers({ toFake: ["Date"] });
  const { hostname, port } = new URL(db.url);
  const signer = new Signer({
    hostname,
    port: Number(port),
    username: db.owner.name,
    region: "eu-west-1",
    credentials,
  });
  await db.query(`ALTER ROLE CURRENT_USER PASSWORD '${await signer.getAuthToken()}'`);
  return { url: withoutPassword(db.url), auth: "aws-iam", sslmode: "require" };
}

const withoutPassword = (url: string) => Object.assign(new URL(url), { password: "" }).href;

/**
 * What each service sets up around the role that its users get, which is never a superuser. `setUp`
 * runs as the service's own administrator, and `connection` is the manual's recipe.
 */
export const SERVICE_PROFILES = {
  RDS: {
    setUp: (role, database) => `
      CREATE ROLE rds_superuser IN ROLE pg_monitor, pg_signal_backend; CREATE ROLE rds_iam;
      ALTER ROLE ${role} CREATEDB CREATEROLE; GRANT rds_superuser, rds_iam TO ${role};
      ALTER DATABASE ${database} SET idle_in_transaction_session_timeout = '24h'`,
    connection: (_, db) => rdsLogin(db),
  },
  "Cloud SQL": {
    // The database is a group's, and a login by IAM gets its rights from that.
    setUp: (role, database) => `
      CREATE ROLE cloudsqlsuperuser CREATEDB CREATEROLE IN ROLE pg_monitor;
      ALTER DATABASE ${database} OWNER TO cloudsqlsuperuser; ALTER SCHEMA public OWNER TO cloudsqlsuperuser;
      GRANT cloudsqlsuperuser TO ${role}`,
    connection: (_, db) => ({
      url: withoutPassword(db.url),
      sslmode: "require",
      role: "cloudsqlsuperuser",
      passwordCommand: printing(db.owner.password),
    }),
  },
  Azure: {
    setUp: (role, database) => `
      CREATE ROLE azure_pg_admin IN ROLE pg_monitor; GRANT azure_pg_admin TO ${role};
      ALTER ROLE ${role} CREATEDB CREATEROLE; ALTER DATABASE ${database} OWNER TO azure_pg_admin;
      ALTER SCHEMA public OWNER TO azure_pg_admin`,
    connection: (_, db) => ({
      url: `${withoutPassword(db.url)}?sslmode=require`,
      passwordCommand: printing(db.owner.password),
    }),
    pooled: (context, db) => behindPgBouncer(context, db, { default_pool_size: 50 }),
  },
  Supabase: {
    setUp: (role) => `
      CREATE ROLE anon NOINHERIT; CREATE ROLE authenticated NOINHERIT; CREATE ROLE service_role NOINHERIT BYPASSRLS;
      ALTER ROLE ${role} CREATEDB CREATEROLE BYPASSRLS; GRANT anon, authenticated, service_role TO ${role};
      ALTER ROLE ${role} SET statement_timeout = '2min';
      ALTER ROLE ${role} SET search_path = "$user", public, extensions;
      CREATE SCHEMA extensions; GRANT USAGE ON SCHEMA extensions, public TO PUBLIC;
      CREATE EXTENSION citext SCHEMA extensions; CREATE PUBLICATION supabase_realtime;
      ALTER DEFAULT PRIVILEGES FOR ROLE ${role} IN SCHEMA public GRANT ALL ON TABLES TO anon, authenticated, service_role;
      ALTER DEFAULT PRIVILEGES FOR ROLE ${role} IN SCHEMA public GRANT ALL ON FUNCTIONS TO anon, authenticated, service_role`,
    noteType: "citext",
    // PgBouncer stands in for Supavisor.
    connection: (context, db) =>
      behindPgBouncer(context, db, { pool_mode: "session", default_pool_size: 15 }),
    pooled: (context, db) => behindPgBouncer(context, db, { default_pool_size: 15 }),
  },
  Neon: {
    setUp: (role, database) => `
      CREATE ROLE neon_superuser CREATEDB CREATEROLE BYPASSRLS IN ROLE pg_read_all_data, pg_write_all_data, pg_monitor;
      ALTER ROLE ${role} CREATEDB CREATEROLE BYPASSRLS; GRANT neon_superuser TO ${role};
      ALTER DATABASE ${database} SET idle_in_transaction_session_timeout = '5min'`,
    connection: (_, db) => `${db.url}?sslmode=require&channel_binding=require`,
    pooled: (context, db) => behindPgBouncer(context, db, { default_pool_size: 50 }),
  },
};
