import { spawnSync } from "node:child_process";
import { startEmbeddedServer } from "./embedded-server";
import { pulumiFolder } from "./pulumi-cli/pulumi-folder";
import { tofuFolder } from "./tofu-cli/tofu-folder";

export default async function setup({ provide }) {
  provide("pulumiFolder", await pulumiFolder());
  provide("tofuFolder", await tofuFolder());
  const server = await testServer();
  provide("serverUrl", server.url);
  return server.stop;
}

async function testServer() {
  const url = process.env.PGPARTITION_TEST_URL;
  if (url) return { url, stop: () => undefined };
  return !process.env.PGPARTITION_TEST_VERSION && dockerAnswers()
    ? startContainer()
    : startEmbeddedServer();
}

function dockerAnswers() {
  return spawnSync("docker", ["info"], { stdio: "ignore", timeout: 10_000 }).status === 0;
}

async function startContainer() {
  const { PostgreSqlContainer } = await import("@testcontainers/postgresql");
  class LoopbackContainer extends PostgreSqlContainer {
    async beforeContainerCreated() {
      this.hostConfig.PortBindings = { "5432/tcp": [{ HostIp: "127.0.0.1", HostPort: "0" }] };
    }
  }
  const container = await new LoopbackContainer("postgres:18-alpine")
    .withCommand(["postgres", "-c", "fsync=off"])
    .start();
  return { url: container.getConnectionUri(), stop: () => container.stop() };
}
