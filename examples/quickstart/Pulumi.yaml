name: quickstart
description: A table with daily partitions and a retention policy
runtime: nodejs
