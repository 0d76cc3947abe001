import { InvalidArguments } from "../engine/model/error";
import { readSource } from "../engine/operations/connect";
import { RESOURCES } from "../resources/all-resources";
import { ignoringUnknowns } from "../resources/assess";
import { HCL_TYPES, typeNamed } from "../resources/hcl-names";
import type { ResourceType } from "../resources/resource-kind";
import { applyChange } from "./apply-change";
import { errorsOf } from "./diagnostics";
import { INPUTS, PROVIDER_FIELDS } from "./fields";
import { type Change, type Memo, type Outcome, planChange } from "./plan-change";
import { importState, readState } from "./read-state";
import { Run, connectionIn } from "./run";
import { providerSchema } from "./schema";
import { type Encoded, decodeValue, encodeValue, toArguments } from "./values";

export interface Request {
  readonly type: string;
  readonly id?: string;
  readonly config?: Encoded;
  readonly state?: Encoded;
  readonly prior?: Encoded;
  readonly next?: Encoded;
  readonly stored?: Encoded;
  readonly memo?: Buffer;
}

type Call = (request: Request) => Promise<object>;

/** Translates the calls of plugin.proto into those of a resource. */
export function providerCalls(): Record<string, Call> {
  const run = new Run();

  const checkProvider: Call = ({ config }) => {
    const settings = toArguments(PROVIDER_FIELDS, decodeValue(config) ?? {});
    try {
      const provider = connectionIn(settings);
      ignoringUnknowns({ provider }, () => readSource("provider", provider));
      if (settings.stack === "")
        throw new InvalidArguments([
          { path: ["stack"], message: "is empty. Give a name, or leave it out." },
        ]);
      return Promise.resolve({});
    } catch (error) {
      return Promise.resolve({ diagnostics: errorsOf(error, PROVIDER_FIELDS) });
    }
  };

  return {
    GetProviderSchema: () => Promise.resolve(providerSchema()),
    ValidateProviderConfig: checkProvider,
    ConfigureProvider(request) {
      run.configure(decodeValue(request.config) ?? {});
      return checkProvider(request);
    },
    ValidateResourceConfig: forResource(async (type, { config }) => {
      await RESOURCES[type].validate(new Run().inputsOf(type, decodeValue(config) ?? {}));
      return {};
    }),
    UpgradeResourceState: ({ stored }) => Promise.resolve({ state: stored }),
    ReadResource: forResource(async (type, { state, memo }) =>
      encoded(await readState(run, type, decodeValue(state), memoOf(memo))),
    ),
    PlanResourceChange: forResource(async (type, request) =>
      encoded(await planChange(run, changeOf(type, request), decodeValue(request.config) ?? {})),
    ),
    ApplyResourceChange: forResource(async (type, request) =>
      encoded(await applyChange(run, changeOf(type, request))),
    ),
    ImportResourceState: forResource(async (type, { id = "" }) => ({
      resources: [{ type: HCL_TYPES[type], state: encodeValue(await importState(run, type, id)) }],
    })),
    StopProvider() {
      run.stop.abort();
      return Promise.resolve({});
    },
  };
}

function forResource(answer: (type: ResourceType, request: Request) => Promise<object>): Call {
  return async (request) => {
    const type = typeNamed(request.type);
    if (!type) throw new Error(`There is no resource type ${request.type}.`);
    return answer(type, request).catch((error: unknown) => ({
      diagnostics: errorsOf(error, INPUTS[type]),
    }));
  };
}

const memoOf = (bytes: Buffer | undefined): Memo =>
  bytes?.length ? (JSON.parse(bytes.toString()) as Memo) : {};

function changeOf(type: ResourceType, { prior, next, memo }: Request): Change {
  return { type, prior: decodeValue(prior), next: decodeValue(next), memo: memoOf(memo) };
}

function encoded({ state, memo, diagnostics }: Outcome): object {
  return {
    state: encodeValue(state),
    memo: memo && Buffer.from(JSON.stringify(memo)),
    diagnostics,
  };
}
