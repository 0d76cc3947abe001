// Imports point down only. docs/architecture.md says what each layer is for.

const HOSTS = ["pulumi", "terraform", "cli"];

/** The parts of each folder, from the top. "." stands for the folder's own files. */
const LAYERS = {
  "": ["sdk", "provider"],
  sdk: ["policy", "."],
  provider: [".", ...HOSTS, "resources", "engine"],
  "provider/cli": [".", "import", "report", "worker"],
  "provider/engine": [
    ".",
    "operations",
    "report",
    "import",
    "apply",
    "plan",
    "inspect",
    "database",
    "model",
  ],
  "provider/engine/operations": [".", "shared"],
  "provider/engine/apply": [".", "tasks", "steps", "archive"],
  "provider/engine/plan": [
    ".",
    "schedule",
    "forecast",
    "rewrite",
    "retention",
    "rollup",
    "shape",
    "layout",
    "steps",
    "rules",
    "tree",
  ],
  "provider/engine/plan/rewrite": ["tiers", "reshape", "convert", "cuts", "mechanism"],
  "provider/engine/inspect": [".", "snapshot", "questions", "sql"],
  "provider/engine/database": [".", "connection"],
  "provider/engine/database/connection": [".", "settings"],
  "provider/engine/model": ["describe", "step", "snapshot", "spec", "keys", "sql", "public", "."],
};

const ENGINE = "^provider/engine/";

const inside = (folder) => `^${folder}${folder && "/"}`;
const partOf = (folder, part) => inside(folder) + (part === "." ? "[^/]+$" : `${part}/`);
const forbid = (name, comment, from, to) => ({ name, comment, severity: "error", from, to });

const order = Object.entries(LAYERS).flatMap(([folder, parts]) =>
  parts
    .slice(1)
    .map((part, above) =>
      forbid(
        "imports-point-down",
        `In ${folder || "the package"}, the order is: ${parts.join(", ")}.`,
        { path: partOf(folder, part) },
        { path: parts.slice(0, above + 1).map((each) => partOf(folder, each)) },
      ),
    ),
);

/** The files of every folder that has a place in LAYERS. */
const placed = Object.entries(LAYERS).flatMap(([folder, parts]) =>
  parts.map((part) => `${inside(folder)}${part === "." ? "" : `${part}/`}[^/]+$`),
);

export default {
  forbidden: [
    ...order,
    forbid(
      "every-folder-has-a-place",
      "Add the folder to LAYERS in .dependency-cruiser.mjs.",
      {},
      { path: "^(sdk|provider)/", pathNot: placed },
    ),
    forbid("no-cycles", "Move what the two files share into a third.", {}, { circular: true }),
    forbid(
      "operations-are-the-door",
      "Add an operation to provider/engine/operations.",
      { pathNot: ENGINE },
      { path: ENGINE, pathNot: [`${ENGINE}operations/[^/]+$`, `${ENGINE}model/`] },
    ),
    forbid(
      "only-types-of-the-model",
      "Outside the engine, the model offers its types and its errors. Add an operation for more.",
      { pathNot: ENGINE },
      { path: `${ENGINE}model/`, pathNot: "/error\\.ts$", dependencyTypesNot: ["type-only"] },
    ),
    forbid(
      "planning-is-pure",
      "A planner learns of the database by asking a question of inspect/questions.",
      { path: `${ENGINE}plan/` },
      { path: `${ENGINE}(inspect|database)/`, pathNot: `${ENGINE}inspect/(questions|sql)/` },
    ),
    forbid(
      "pulumi-stays-in-its-host",
      "Only sdk and provider/pulumi know of Pulumi.",
      { pathNot: "^(sdk/|provider/pulumi/|provider/index\\.ts$)" },
      { path: "node_modules/@pulumi/" },
    ),
    forbid(
      "hosts-stay-apart",
      "What two hosts share belongs in provider/resources.",
      { path: `^provider/(${HOSTS.join("|")})/` },
      { path: `^provider/(${HOSTS.join("|")})/`, pathNot: "^provider/$1/" },
    ),
  ],
  options: {
    tsPreCompilationDeps: true,
    tsConfig: { fileName: "tsconfig.json" },
    doNotFollow: { path: "node_modules" },
  },
};
