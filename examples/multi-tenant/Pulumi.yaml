name: multi-tenant
description: A partition for each tenant, divided by month, with retention by tenant
runtime: nodejs
