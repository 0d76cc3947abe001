import {
  decoderArgument,
  keyFunctionsOf,
  timeByDecoder,
  translations,
} from "../../inspect/questions/key-questions";
import { PgPartitionError } from "../../model/error";
import type { Codec, FunctionsEncoding } from "../../model/keys/encoding";
import { formatKey, type FunctionsKeyType } from "../../model/keys/key-type";
import type { Ask, Question } from "../../model/snapshot/question";

// A key that a user's functions encode. Planning stays pure: what is not known yet is asked, and the
// planner that this interrupts runs again.

const keyTypes = new WeakMap<Ask, Map<string, FunctionsKeyType>>();

export function functionsKeyType(ask: Ask, encoding: FunctionsEncoding): FunctionsKeyType {
  const known = keyTypes.get(ask) ?? new Map<string, FunctionsKeyType>();
  const type = known.get(encoding) ?? { codec: askingCodec(ask, encoding), toJSON: () => encoding };
  keyTypes.set(ask, known.set(encoding, type));
  return type;
}

function askingCodec(ask: Ask, encoding: FunctionsEncoding): Codec {
  const functions = keyFunctionsOf(encoding);
  const { encoder, decoder, schema } = functions;
  const [values, times] = [new Map<bigint, string>(), new Map<string, bigint>()];
  const need = <Answer>(question: Question<Answer>): Answer => {
    const answer = ask(question);
    if (answer !== undefined) return answer;
    throw new PgPartitionError(
      "refused",
      `This role may not run the key's functions. Grant it USAGE on their schema, and EXECUTE on ${encoder} and ${decoder}.`,
    );
  };
  const prepare = (wantedKeys: readonly bigint[], wantedValues: readonly string[]): void => {
    const keys = [...new Set(wantedKeys)].filter((key) => !values.has(key));
    const printed = [...new Set(wantedValues)].filter((value) => !times.has(value));
    if (keys.length + printed.length === 0) return;
    const found = need(translations(functions, keys, printed, need(decoderArgument(functions))));
    for (const [at, [value, time]] of found.entries()) {
      const key = keys[at];
      if (value === null || time === null || (key !== undefined && key !== BigInt(time))) {
        const fault =
          key === undefined
            ? `finds no time in the bound ${value ?? ""}`
            : `does not give back ${formatKey("timestamptz", key)} from what ${encoder} makes of it`;
        throw new PgPartitionError(
          "invalid",
          `partitionBy.encoding: ${decoder} ${fault}. Correct them, or choose an interval and a timeZone whose bounds they can express.`,
        );
      }
      times.set(value, BigInt(time));
      if (key !== undefined) values.set(key, value);
    }
  };
  return {
    schema,
    prepare,
    decode(printed) {
      prepare([], [printed]);
      return times.get(printed) ?? 0n;
    },
    encode(key) {
      prepare([key], []);
      return values.get(key) ?? "";
    },
    decodeSql: (value) =>
      timeByDecoder(functions, `${value}::text::${need(decoderArgument(functions))}`),
  };
}
