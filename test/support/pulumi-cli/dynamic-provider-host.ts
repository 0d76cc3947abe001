// Stands in for the `pulumi-resource-pulumi-nodejs` script of an official Pulumi install.
import { createRequire } from "node:module";
import path from "node:path";

const fromProgram = createRequire(path.join(process.cwd(), "package.json"));
fromProgram("@pulumi/pulumi/cmd/dynamic-provider");
