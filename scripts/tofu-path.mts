import { tofuFolder } from "../test/support/tofu-cli/tofu-folder";

const folder = await tofuFolder();
if (folder) console.log(folder);
else {
  console.error("OpenTofu is not on PATH. Install it, or Go 1.26.6 or later to build it with.");
  process.exitCode = 1;
}
