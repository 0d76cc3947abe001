import * as grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { makeCertificate } from "./certificate";
import { providerCalls, type Request } from "./provider-calls";

// The process that Terraform or OpenTofu starts.

const PARENT_CHECK_MS = 1000;
// The longest path that a Unix socket can have, with room for our own part.
const LONGEST_FOLDER = 70;

async function serve(clientCertificate: string): Promise<void> {
  const { pem, der, key } = await makeCertificate();
  const folder = mkdtempSync(
    join(tmpdir().length > LONGEST_FOLDER ? "/tmp" : tmpdir(), "pgpartition-"),
  );
  process.on("exit", () => {
    rmSync(folder, { recursive: true, force: true });
  });

  const server = new grpc.Server({ "grpc.max_receive_message_length": -1 });
  const service = loadSync(join(__dirname, "plugin.proto"))[
    "tfplugin6.Provider"
  ] as grpc.ServiceDefinition;
  const handlers = Object.entries(providerCalls()).map(([name, answer]) => {
    const handle: grpc.handleUnaryCall<Request, unknown> = ({ request }, reply) => {
      answer(request).then(
        (response) => {
          reply(null, response);
        },
        (error: unknown) => {
          reply({ code: grpc.status.INTERNAL, message: (error as Error).stack });
        },
      );
    };
    return [name, handle] as const;
  });
  server.addService(service, Object.fromEntries(handlers));
  const shutDown: grpc.handleUnaryCall<Buffer, Buffer> = (_, reply) => {
    reply(null, Buffer.alloc(0));
    setImmediate(() => process.exit());
  };
  const asIs = (bytes: Buffer): Buffer => bytes;
  server.register("/plugin.GRPCController/Shutdown", shutDown, asIs, asIs, "unary");

  const socket = join(folder, "socket");
  const own = { cert_chain: Buffer.from(pem), private_key: Buffer.from(key) };
  const credentials = grpc.ServerCredentials.createSsl(Buffer.from(clientCertificate), [own], true);
  await promisify(server.bindAsync.bind(server))(`unix:${socket}`, credentials);
  console.log(`1|6|unix|${socket}|grpc|${der.toString("base64").replace(/=+$/, "")}`);
}

const { PLUGIN_CLIENT_CERT } = process.env;
if (!PLUGIN_CLIENT_CERT) {
  console.error(
    "This is a provider, and talks only to the Terraform or OpenTofu that starts it. If one did, unset TF_DISABLE_PLUGIN_TLS.",
  );
  process.exit(1);
}

// Ctrl-C reaches the CLI too, which then asks for a stop at a safe point.
process.on("SIGINT", () => undefined);
const parent = process.ppid;
setInterval(() => {
  if (process.ppid !== parent) process.exit(1);
}, PARENT_CHECK_MS);
void serve(PLUGIN_CLIENT_CERT);
