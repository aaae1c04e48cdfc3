/** The OpenAPI description of the routes for jobs, made from the schemas that they check with. */

import { toJsonSchemaDefs } from "@valibot/to-json-schema";
import * as v from "valibot";
import { changeInput, jobInput } from "../contract/job/input.ts";
import { jobOutput } from "../contract/job/output.ts";
import { VERSION } from "../contract/version.ts";
import { count, words } from "../contract/wire/values.ts";
import { redoInput, sweepInput } from "./submit-routes.ts";

const warnings = v.optional(words);
const submitted = v.object({ id: count, run_name: v.string(), warnings });

const SCHEMAS = {
  Job: jobOutput,
  Jobs: v.array(jobOutput),
  NewJob: jobInput,
  NewJobs: v.array(jobInput),
  Sweep: sweepInput,
  Redo: redoInput,
  Change: changeInput,
  Submitted: submitted,
  AllSubmitted: v.array(submitted),
  Redone: v.array(v.object({ ...submitted.entries, original_id: count })),
  Updated: v.object({ job: jobOutput, updated_fields: words, warnings }),
};

interface Operation {
  readonly route: `${string} /${string}`;
  readonly summary: string;
  readonly body?: keyof typeof SCHEMAS;
  readonly status: number;
  readonly answer: keyof typeof SCHEMAS;
}

const OPERATIONS: readonly Operation[] = [
  { route: "get /jobs", summary: "List jobs", status: 200, answer: "Jobs" },
  { route: "get /jobs/{id}", summary: "Read a job", status: 200, answer: "Job" },
  {
    route: "post /jobs",
    summary: "Submit a job",
    body: "NewJob",
    status: 201,
    answer: "Submitted",
  },
  {
    route: "post /jobs/batch",
    summary: "Submit all of these jobs, or none",
    body: "NewJobs",
    status: 201,
    answer: "AllSubmitted",
  },
  {
    route: "post /jobs/sweep",
    summary: "Submit an array or a sweep",
    body: "Sweep",
    status: 201,
    answer: "AllSubmitted",
  },
  {
    route: "post /jobs/redo",
    summary: "Submit ended jobs again",
    body: "Redo",
    status: 201,
    answer: "Redone",
  },
  {
    route: "patch /jobs/{id}",
    summary: "Change a job",
    body: "Change",
    status: 200,
    answer: "Updated",
  },
];

const referenceTo = (name: string): string => `#/components/schemas/${name}`;
const json = (name: string): object => ({
  content: { "application/json": { schema: { $ref: referenceTo(name) } } },
});

function describe({ route, summary, body, status, answer }: Operation): object {
  const id = { name: "id", in: "path", required: true, schema: { type: "integer", minimum: 0 } };
  return {
    summary,
    parameters: route.includes("{id}") ? [id] : [],
    requestBody: body && { required: true, ...json(body) },
    responses: {
      [status]: { description: "Done", ...json(answer) },
      default: { description: "Refused, with the reason as {error} or as plain text" },
    },
  };
}

export function openApi(): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const operation of OPERATIONS) {
    const [method, path] = operation.route.split(" ");
    paths[path] = { ...paths[path], [method]: describe(operation) };
  }
  const schemas = toJsonSchemaDefs(SCHEMAS, {
    target: "draft-2020-12",
    overrideRef: ({ referenceId }) => referenceTo(referenceId),
    // The one custom schema is the map of texts.
    overrideSchema: ({ valibotSchema }) =>
      valibotSchema.type === "custom"
        ? { type: "object", additionalProperties: { type: "string" } }
        : undefined,
  });
  return {
    openapi: "3.1.0",
    info: { title: "gflow", version: VERSION },
    paths,
    components: { schemas },
  };
}
