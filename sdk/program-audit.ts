import * as pulumi from "@pulumi/pulumi";
import type { RegisteredResource } from "../provider/pulumi/audit-program";
import type { ResourceType } from "../provider/resources/resource-kind";
import { readOutput, type Resolved } from "./resolved-inputs";

// By deployment, since an Automation API process runs many programs.
const audits = new WeakMap<object, ProgramAudit>();

/** Logs what the stack has in force and the program lacks, once that has declared all it has. */
export class ProgramAudit {
  private readonly registered: RegisteredResource[] = [];
  private readonly logged = new Set<string>();
  private outstanding = 0;

  private constructor(private readonly deployment: object) {}

  static of(deployment: object): ProgramAudit {
    const audit = audits.get(deployment) ?? new ProgramAudit(deployment);
    audits.set(deployment, audit);
    return audit;
  }

  /** For each resource as it is constructed. */
  expect(): void {
    this.outstanding += 1;
  }

  async add(type: ResourceType, resolved: Resolved | undefined): Promise<void> {
    const known = resolved?.properties.managedBy === undefined ? undefined : resolved;
    this.registered.push({ type, properties: known?.properties, id: known?.id });
    if ((this.outstanding -= 1) === 0 && (await this.hasEnded())) await this.log();
  }

  /** A program may await something before it declares more. Its outputs are there once it has returned. */
  private async hasEnded(): Promise<boolean> {
    const seen = this.registered.length;
    const { outputs } = this.deployment as { outputs?: pulumi.Output<unknown> };
    const returned =
      !outputs ||
      (await readOutput(outputs).then(
        () => true,
        () => false,
      ));
    return returned && this.outstanding === 0 && this.registered.length === seen;
  }

  private async log(): Promise<void> {
    const [config, isPreview] = [pulumi.runtime.allConfig(), pulumi.runtime.isDryRun()];
    const { auditProgram } = await import("../provider/pulumi/audit-program.js");
    for (const { warning, record } of await auditProgram(
      this.registered,
      (key) => config[key],
      isPreview,
    )) {
      if (this.logged.has(warning)) continue;
      this.logged.add(warning);
      await pulumi.log.warn(warning);
      if (isPreview) await pulumi.log.info(record);
    }
  }
}
