import path from "node:path";
import { inject } from "vitest";
import { skipUnlessCi } from "./require-tool";
import { temporaryFolder } from "./temporary-folder";
import { initProject } from "./tofu-init";

export function tofuProject(context, env = {}, folder = temporaryFolder()) {
  const tofu = inject("tofuFolder");
  if (!tofu) skipUnlessCi(context, "neither OpenTofu nor Go is installed");
  return initProject(
    process.env.PGPARTITION_TEST_TERRAFORM ?? path.join(tofu, "tofu"),
    folder,
    env,
  );
}
