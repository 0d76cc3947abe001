import {
  type ArgumentPath,
  asTableFailure,
  type ErrorCode,
  InvalidArguments,
  type Problem,
} from "../engine/model/error";
import { printable } from "../engine/operations/text";
import { ArgumentType, Fields } from "../engine/operations/argument-types";
import { snakeCase } from "../resources/hcl-names";
import { UnfinishedResource } from "../resources/resource";
import { inHclTerms } from "./wording";

type PathStep = { name: string } | { key: string } | { index: number };

export interface Diagnostic {
  readonly severity: 1 | 2;
  readonly summary: string;
  readonly detail: string;
  readonly attribute?: { readonly steps: readonly PathStep[] };
}

/** Warnings with the same summary are folded into one, so `summary` has to name its resource. */
export function warning(summary: string, detail: string): Diagnostic {
  return { severity: 2, summary: printable(summary), detail };
}

/** Throws what is a fault in this code. `fields` are those that the error's paths begin with. */
export function errorsOf(thrown: unknown, fields: Fields): Diagnostic[] {
  const error = asTableFailure(thrown instanceof UnfinishedResource ? thrown.cause : thrown);
  const problems =
    error instanceof InvalidArguments ? error.problems : [asProblem(error.message, fields)];
  return problems.map(({ path, message }) => {
    const steps = stepsOf(
      { kind: "object", fields },
      path[0] === "provider" ? path.slice(1) : path,
    );
    const place = steps
      .map((step) =>
        "name" in step
          ? `.${step.name}`
          : `[${JSON.stringify("key" in step ? step.key : step.index)}]`,
      )
      .join("")
      .slice(1);
    const detail = inHclTerms(message).split("\n").map(printable).join("\n");
    return place
      ? {
          severity: 1,
          summary: `Invalid ${printable(place)}`,
          detail: `${printable(place)}: ${detail}`,
          attribute: { steps },
        }
      : { severity: 1, summary: `pgpartition: ${SUMMARIES[error.code]}`, detail };
  });
}

const SUMMARIES: Record<ErrorCode, string> = {
  invalid: "invalid arguments",
  missing: "something is missing",
  unreachable: "the database cannot be reached",
  login: "the login failed",
  privilege: "not permitted",
  refused: "refused",
  blocked: "a lock could not be had",
  busy: "another run is at work",
  storage: "the archive failed",
  database: "the database reported an error",
};

/** A message that begins with an argument, as in `indexes[0].using: ...`, is about that argument. */
function asProblem(message: string, fields: Fields): Problem {
  const [, place = "", rest = ""] = /^([\w.[\]]+): (.*)$/s.exec(message) ?? [];
  const path = (place.match(/\w+/g) ?? []).map((part) =>
    /^\d+$/.test(part) ? Number(part) : part,
  );
  return Object.hasOwn(fields, path[0] ?? "") ? { path, message: rest } : { path: [], message };
}

function stepsOf(type: ArgumentType, [key, ...rest]: ArgumentPath): PathStep[] {
  if (key === undefined) return [];
  if (type.kind === "list") return [{ index: Number(key) }, ...stepsOf(type.of, rest)];
  if (type.kind === "map") return [{ key: String(key) }, ...stepsOf(type.of, rest)];
  const field = type.kind === "object" ? type.fields[String(key)] : undefined;
  return field ? [{ name: snakeCase(String(key)) }, ...stepsOf(field.type, rest)] : [];
}
