description: The production rules for partitioned tables
runtime: nodejs
