name: layout-only
description: The partitions of a table whose columns belong to migrations
runtime: nodejs
