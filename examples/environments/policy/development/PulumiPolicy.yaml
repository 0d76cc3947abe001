description: The development rules for partitioned tables
runtime: nodejs
