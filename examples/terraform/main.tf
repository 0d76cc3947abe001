terraform {
  required_providers {
    pgpartition = { source = "terraform.local/local/pgpartition" }
  }
}

# The database comes from DATABASE_URL.
provider "pgpartition" {
  stack = "shop/${terraform.workspace}"
}

resource "pgpartition_table" "events" {
  name = "events"
  columns = [
    { name = "id", type = "bigint", identity = "always" },
    { name = "created_at", type = "timestamptz", not_null = true, default = "now()" },
    { name = "payload", type = "jsonb" },
  ]
  primary_key  = ["id", "created_at"]
  partition_by = { type = "time", column = "created_at", interval = "1 day", premake = 14 }
}

resource "pgpartition_retention_policy" "events" {
  table  = pgpartition_table.events.ref
  keep   = "90 days"
  action = "drop"
}

# With pg_cron, leave `runner` out.
resource "pgpartition_maintenance_schedule" "hourly" {
  name     = "hourly"
  schedule = "@hourly"
  runner   = "worker"
}
