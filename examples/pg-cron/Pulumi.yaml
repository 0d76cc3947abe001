name: pg-cron
description: Maintenance that runs inside the database
runtime: nodejs
