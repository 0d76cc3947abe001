import { pulumiFolder } from "../test/support/pulumi-cli/pulumi-folder";

console.log(await pulumiFolder());
