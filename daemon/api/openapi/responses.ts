/** The answers of an operation, and its errors, in OpenAPI's words. */

import type { JsonSchema } from "@valibot/to-json-schema";
import * as v from "valibot";
import type { Rejection } from "../../access/rejection.ts";
import { NOTICE_HEADER, WARNING_HEADER } from "../../contract/wire.ts";
import { failure } from "../../contract/wire/machine.ts";
import { jsonSchemaOf } from "./json-schema.ts";
import type { Answer, Operation } from "./operation.ts";

type Form = Rejection["form"];

const ERRORS = {
  400: {
    name: "Refused",
    about: "The request is malformed, or cannot be done",
    forms: ["json", "text"],
  },
  401: { name: "NoToken", about: "The token is missing or wrong", forms: ["json"] },
  403: { name: "NotAllowed", about: "The caller may not do this", forms: ["json"] },
  409: { name: "WrongState", about: "The job or GPU is in the wrong state", forms: ["json"] },
  413: { name: "TooLarge", about: "The request is too large", forms: ["json", "text"] },
  415: { name: "NotJson", about: "The Content-Type is not application/json", forms: ["text"] },
  422: { name: "WrongShape", about: "The body does not fit its schema", forms: ["text"] },
  500: { name: "Bug", about: "The daemon hit a bug", forms: ["json"] },
  503: {
    name: "Unavailable",
    about: "The daemon is read-only, or cannot answer just now",
    forms: ["json"],
  },
  507: { name: "DiskFull", about: "The disk is full, and nothing was changed", forms: ["json"] },
} as const satisfies Record<number, { name: string; about: string; forms: readonly Form[] }>;

type ErrorStatus = keyof typeof ERRORS;

const TEXT = { schema: { type: "string" } };

const WARNINGS: JsonSchema = {
  type: "object",
  properties: {
    warnings: {
      type: "array",
      items: { type: "string" },
      description: "What was ignored or changed in the request. In a list, the first object has it",
    },
  },
};

export const HEADERS = {
  Notice: { description: "What is wrong with the state files, percent-encoded", ...TEXT },
  Warning: { description: "The warnings, one to a line, percent-encoded", ...TEXT },
};

export function jsonContent(schema: JsonSchema, example?: object): object {
  return { "application/json": { schema, example } };
}

function contentOfError(form: Form): object {
  if (form === "json") return jsonContent(jsonSchemaOf(failure));
  if (form === "null") return jsonContent(jsonSchemaOf(v.null()));
  return { "text/plain": form === "text" ? TEXT : { schema: { type: "string", maxLength: 0 } } };
}

/** The errors that many operations refer to. */
export function sharedResponses(): object {
  return Object.fromEntries(
    Object.values(ERRORS).map(({ name, about, forms }) => [
      name,
      { description: about, content: Object.assign({}, ...forms.map(contentOfError)) },
    ]),
  );
}

function withWarnings(schema: JsonSchema): JsonSchema {
  if (schema.type !== "array") return { allOf: [schema, WARNINGS] };
  return { ...schema, items: withWarnings(schema.items as JsonSchema) };
}

function contentOf(answer: Answer, mayWarn: boolean): object | undefined {
  if (!("kind" in answer)) return answer.mediaType ? { [answer.mediaType]: TEXT } : undefined;
  const schema = jsonSchemaOf(answer);
  return jsonContent(mayWarn ? withWarnings(schema) : schema);
}

function success(description: string, answer: Answer, { body }: Operation): object {
  const headers = {
    [NOTICE_HEADER]: { $ref: "#/components/headers/Notice" },
    [WARNING_HEADER]: body && { $ref: "#/components/headers/Warning" },
  };
  return { description, headers, content: contentOf(answer, body !== undefined) };
}

function errorStatuses(route: string, operation: Operation): ErrorStatus[] {
  const { access, query, body, refusals = [] } = operation;
  const statuses: ErrorStatus[] = [500, 503, ...refusals];
  if (access !== "anyone") statuses.push(401, 403);
  if (query || body || route.includes(":")) statuses.push(400);
  if (body) statuses.push(413, 415, 422);
  if (!route.startsWith("GET ")) statuses.push(507);
  return statuses;
}

export function responsesOf(route: string, operation: Operation): object {
  const { answer, created, notFound, unavailable } = operation;
  const responses: Record<number, object> = {};
  for (const status of errorStatuses(route, operation)) {
    responses[status] = { $ref: `#/components/responses/${ERRORS[status].name}` };
  }
  if (answer) responses[200] = success(created ? "A dry run" : "Done", answer, operation);
  if (created) responses[201] = success("Created", created, operation);
  if (notFound) responses[404] = { description: "Not found", content: contentOfError(notFound) };
  if (unavailable) responses[503] = success("The daemon is read-only", unavailable, operation);
  return responses;
}
