import * as grpc from "@grpc/grpc-js";
import path from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { HCL_TYPES, snakeCase } from "../../../provider/resources/hcl-names";
import { makeCertificate } from "../../../provider/terraform/certificate";
import { describeArguments } from "../../../scripts/describe-arguments.mjs";
import { runProcess, startProcess, succeed } from "../../support/run-process";
import { until } from "../../support/tables";
import { tofuProject } from "../../support/tofu-project";

const MAIN = path.resolve("dist/provider/terraform/main.js");

const flatten = (attributes, above: string) =>
  Object.entries<{ nested_type?; description?: string }>(attributes).flatMap(([name, each]) => [
    { ...each, path: `${above}.${name}` },
    ...flatten(each.nested_type?.attributes ?? {}, `${above}.${name}`),
  ]);

test("the schema has each argument of the Pulumi resources and no other, with a description", async (context) => {
  const project = await tofuProject(context);
  const printed = JSON.parse((await succeed(project.run("providers", "schema", "-json"))).stdout);
  const [{ provider, resource_schemas: resources }] = Object.values(printed.provider_schemas);
  const attributes = [
    ...flatten(provider.block.attributes, "Connection"),
    ...Object.entries(HCL_TYPES).flatMap(([type, name]) =>
      flatten(resources[name].block.attributes, type),
    ),
  ];
  expect(attributes.filter(({ description }) => !description).map((each) => each.path)).toEqual([]);

  const hosts = /^(Connection\.(stack|hide_sql)|(SqlTask|MaintenanceSchedule)\.name)$/;
  // A connection is the provider's, and what is inside the others has no type in HCL.
  const untyped = /\.connection\b|\.(encoding|overrides|partitions)\.|(\.subpartitionBy){3}/;
  expect(
    attributes
      .filter((each) => (each.required || each.optional) && !hosts.test(each.path))
      .map((each) => each.path)
      .sort(),
  ).toEqual(
    Object.keys(describeArguments())
      .filter((each) => !untyped.test(each))
      .map((each) => each.replace(/\..*/, snakeCase))
      .sort(),
  );
});

test("only the client whose certificate it was given can talk to the plugin", async () => {
  expect(await runProcess(process.execPath, [MAIN])).toMatchObject({ code: 1, stdout: "" });
  const [own, stranger] = [await makeCertificate(), await makeCertificate()];
  const plugin = startProcess(process.execPath, [MAIN], { env: { PLUGIN_CLIENT_CERT: own.pem } });
  onTestFinished(() => void process.kill(plugin.pid));
  await until(() => plugin.text.stdout.endsWith("\n"));
  const [, , , socket, , certificate] = plugin.text.stdout.trim().split("|");
  const trusted = Buffer.from(
    `-----BEGIN CERTIFICATE-----\n${Buffer.from(certificate, "base64").toString("base64")}\n-----END CERTIFICATE-----\n`,
  );

  const answers = (client?) =>
    new Promise((resolve) => {
      const credentials = grpc.credentials.createSsl(
        trusted,
        client && Buffer.from(client.key),
        client && Buffer.from(client.pem),
      );
      const channel = new grpc.Client(`unix:${socket}`, credentials);
      const asIs = (bytes) => bytes;
      channel.makeUnaryRequest(
        "/tfplugin6.Provider/GetProviderSchema",
        asIs,
        asIs,
        Buffer.alloc(0),
        (error) => {
          channel.close();
          resolve(!error);
        },
      );
    });
  expect([await answers(own), await answers(stranger), await answers()]).toEqual([
    true,
    false,
    false,
  ]);
});
