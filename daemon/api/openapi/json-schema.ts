/** From valibot's schemas to JSON Schema, with references to those that have a name. */

import {
  type ConversionConfig,
  type JsonSchema,
  toJsonSchema,
  toJsonSchemaDefs,
} from "@valibot/to-json-schema";
import type * as v from "valibot";
import { changeInput, jobInput } from "../../contract/job/input.ts";
import { jobOutput } from "../../contract/job/output.ts";
import { comparison } from "../../contract/wire/comparison.ts";
import { submitted, why } from "../../contract/wire/job.ts";
import { daemonStatus, failure, gpu, health, info } from "../../contract/wire/machine.ts";
import { limits, reservation } from "../../contract/wire/sharing.ts";
import { stats } from "../../contract/wire/stats.ts";
import { durationSchema, textMap, timeSchema, variableMap } from "../../contract/wire/values.ts";

/** These become named types in a generated client. Any other schema is written out where it is used. */
const NAMED = {
  Job: jobOutput,
  NewJob: jobInput,
  Change: changeInput,
  Submitted: submitted,
  Why: why,
  Comparison: comparison,
  Stats: stats,
  Gpu: gpu,
  Info: info,
  Status: daemonStatus,
  Health: health,
  Reservation: reservation,
  Limits: limits,
  Time: timeSchema,
  Duration: durationSchema,
  Failure: failure,
};

/** What the custom schemas check. Converting one that is missing here throws. */
const CUSTOM = new Map<unknown, JsonSchema>([
  [textMap, { type: "object", additionalProperties: { type: "string" } }],
  [variableMap, { type: "object", additionalProperties: { type: ["string", "null"] } }],
]);

const CONFIG: ConversionConfig = {
  target: "draft-2020-12",
  typeMode: "input",
  overrideRef: ({ referenceId }) => `#/components/schemas/${referenceId}`,
  overrideSchema: ({ valibotSchema }) => structuredClone(CUSTOM.get(valibotSchema)),
};

export function namedSchemas(): Record<string, JsonSchema> {
  return toJsonSchemaDefs(NAMED, CONFIG);
}

export function jsonSchemaOf(schema: v.GenericSchema): JsonSchema {
  const { $schema: _, $defs: __, ...own } = toJsonSchema(schema, { ...CONFIG, definitions: NAMED });
  return own;
}
