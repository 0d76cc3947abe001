// Stands in for `pulumi-language-nodejs`, a separate Go module that the CLI build leaves out.
// It only starts the scripts that the program's own `@pulumi/pulumi` ships.
import { spawn } from "node:child_process";
import { createRequire } from "node:module";
import path from "node:path";

const ERROR_ALREADY_LOGGED = 32;

const requireFrom = (folder: string) => createRequire(path.join(folder, "package.json"));
const fromSdk = createRequire(requireFrom(process.cwd()).resolve("@pulumi/pulumi"));
const grpc = fromSdk("@grpc/grpc-js");
const { LanguageRuntimeService } = fromSdk("./proto/language_grpc_pb");
const messages = fromSdk("./proto/language_pb");
const { PluginInfo } = fromSdk("./proto/plugin_pb");

const engineAddress = process.argv[process.argv.length - 1];
const children = new Set<ReturnType<typeof spawn>>();

function startScript(script: string, folder: string, args: string[], options) {
  const entry = requireFrom(folder).resolve(`@pulumi/pulumi/cmd/${script}`);
  const child = spawn(process.execPath, [entry, ...args], {
    ...options,
    env: { ...process.env, PULUMI_NODEJS_TYPESCRIPT: "true", ...options.env },
  });
  children.add(child);
  child.on("close", () => children.delete(child));
  return child;
}

function run({ request }, respond) {
  const info = request.getInfo();
  const flags = {
    monitor: request.getMonitorAddress(),
    engine: engineAddress,
    organization: request.getOrganization(),
    project: request.getProject(),
    stack: request.getStack(),
    "root-directory": info.getRootDirectory(),
    pwd: request.getPwd(),
    parallel: request.getParallel(),
  };
  const args = [
    ...Object.entries(flags).map(([name, value]) => `--${name}=${value}`),
    ...(request.getDryrun() ? ["--dry-run"] : []),
    info.getEntryPoint(),
    ...request.getArgsList(),
  ];
  const program = startScript("run", info.getProgramDirectory(), args, {
    stdio: ["ignore", "inherit", "inherit"],
    env: {
      PULUMI_NODEJS_TYPESCRIPT: String(info.getOptions()?.toJavaScript().typescript ?? true),
      PULUMI_CONFIG: JSON.stringify(Object.fromEntries(request.getConfigMap().toArray())),
      PULUMI_CONFIG_SECRET_KEYS: JSON.stringify(request.getConfigsecretkeysList()),
    },
  });
  program.on("close", (code, signal) => {
    const response = new messages.RunResponse();
    if (code === ERROR_ALREADY_LOGGED) response.setBail(true);
    else if (code !== 0) response.setError(`The program exited with ${code ?? signal}`);
    respond(null, response);
  });
}

function runPlugin(call) {
  const folder = call.request.getInfo().getProgramDirectory();
  const env = call.request.getEnvList().map((entry: string) => entry.split(/=(.*)/s, 2));
  const pack = startScript("run-policy-pack", folder, [...call.request.getArgsList(), folder], {
    cwd: folder,
    env: Object.fromEntries(env),
  });
  const response = () => new messages.RunPluginResponse();
  pack.stdout.on("data", (chunk) => call.write(response().setStdout(chunk)));
  pack.stderr.on("data", (chunk) => call.write(response().setStderr(chunk)));
  pack.on("close", (code) => call.end(response().setExitcode(code ?? 1)));
  call.on("cancelled", () => pack.kill());
}

process.on("SIGINT", () => {
  if (children.size === 0) process.exit(0);
  for (const child of children) child.kill("SIGINT");
});

const server = new grpc.Server();
server.addService(LanguageRuntimeService, {
  getPluginInfo: (_, respond) => respond(null, new PluginInfo().setVersion("0.0.0")),
  getRequiredPackages: (_, respond) => respond(null, new messages.GetRequiredPackagesResponse()),
  run,
  runPlugin,
});
server.bindAsync("127.0.0.1:0", grpc.ServerCredentials.createInsecure(), (error, port) => {
  if (error) throw error;
  console.log(port);
});
