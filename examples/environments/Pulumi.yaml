name: environments
description: One program for dev, staging and prod, under a policy pack
runtime: nodejs
