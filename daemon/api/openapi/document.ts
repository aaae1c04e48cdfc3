/** The OpenAPI description. It is loaded when it is first asked for, and by no client. */

import * as v from "valibot";
import { VERSION } from "../../contract/version.ts";
import { IDEMPOTENCY_HEADER } from "../../contract/wire.ts";
import { count, uuid } from "../../contract/wire/values.ts";
import { MAX_KEY_CHARS } from "../request.ts";
import { jsonSchemaOf, namedSchemas } from "./json-schema.ts";
import { type Operation, parameter } from "./operation.ts";
import { OPERATIONS } from "./operations.ts";
import { HEADERS, jsonContent, responsesOf, sharedResponses } from "./responses.ts";

const ABOUT = "A job scheduler for one GPU machine. On the daemon's socket and on loopback, the " +
  "caller is the user who connects. From another host, send the token. An answer may gain keys " +
  "in a later release. An unknown key in a request is ignored, with a warning.";

const ACCESS = {
  anyone: "Open to all, without a token.",
  owner: "For the job's owner, and for admins.",
  admin: "For admins.",
};

const PATH_PARAMETERS: v.ObjectEntries = { id: count, group: uuid, name: v.string() };

const requestKey = parameter(
  v.pipe(v.string(), v.maxLength(MAX_KEY_CHARS)),
  "A request that is sent again with the same key, within an hour, creates nothing new",
);

function describeParameter(place: string, name: string, given: v.GenericSchema): object {
  const { description, ...schema } = jsonSchemaOf(given);
  return { name, in: place, required: given.type !== "optional", description, schema };
}

function parametersOf(route: string, { query = {}, isRepeatable }: Operation): object[] {
  const inPath = Array.from(route.matchAll(/:(\w+)/g), ([, name]) => name);
  return [
    ...inPath.map((name) => describeParameter("path", name, PATH_PARAMETERS[name])),
    ...Object.entries(query).map(([name, schema]) => describeParameter("query", name, schema)),
    ...isRepeatable ? [describeParameter("header", IDEMPOTENCY_HEADER, requestKey)] : [],
  ];
}

function describe(tag: string, route: string, operation: Operation): object {
  const { id, summary, access, body, example } = operation;
  return {
    operationId: id,
    tags: [tag],
    summary,
    description: access && ACCESS[access],
    parameters: parametersOf(route, operation),
    requestBody: body && { required: true, content: jsonContent(jsonSchemaOf(body), example) },
    responses: responsesOf(route, operation),
  };
}

function describePaths(): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const [tag, operations] of Object.entries(OPERATIONS)) {
    for (const [route, operation] of Object.entries(operations)) {
      const [method, path] = route.replace(/:(\w+)/g, "{$1}").split(" ");
      paths[path] ??= {};
      paths[path][method.toLowerCase()] = describe(tag, route, operation);
    }
  }
  return paths;
}

export const OPENAPI: object = {
  openapi: "3.1.0",
  info: { title: "gflow", version: VERSION, description: ABOUT },
  security: [{}, { token: [] }],
  paths: describePaths(),
  components: {
    schemas: namedSchemas(),
    responses: sharedResponses(),
    headers: HEADERS,
    securitySchemes: { token: { type: "http", scheme: "bearer" } },
  },
};
