import type { dynamic } from "@pulumi/pulumi";
import type { ResourceType } from "../provider/resources/resource-kind";

type Provider = Required<dynamic.ResourceProvider>;

/**
 * Pulumi serialises a provider into state, with all that it captures. This one captures a string
 * and loads the package by name, so state stays small and old state runs the installed release.
 */
export function providerStub(name: ResourceType): dynamic.ResourceProvider {
  const load = (): Provider =>
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- an import would be captured
    (require("pulumi-pgpartition/provider") as Record<ResourceType, Provider>)[name];
  return {
    configure: (request) => load().configure(request),
    check: (olds, news) => load().check(olds, news),
    diff: (id, olds, news) => load().diff(id, olds, news),
    create: (inputs) => load().create(inputs),
    read: (id, outputs) => load().read(id, outputs),
    update: (id, olds, news) => load().update(id, olds, news),
    delete: (id, outputs) => load().delete(id, outputs),
  };
}
