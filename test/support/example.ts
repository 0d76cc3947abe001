import { emptyProject } from "./program";

/** A copy of a project in examples/, with a stack that points at `url`. */
export async function exampleProject(name: string, url: string, stack = "dev") {
  const project = emptyProject().copyExample(name).linkPackages();
  await project.run("stack", "init", stack);
  await project.run("config", "set", "--secret", "pgpartition:url", url);
  return project;
}
