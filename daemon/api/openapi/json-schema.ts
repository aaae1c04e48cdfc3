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
import { MAX_NUMBER } from "../../contract/limits.ts";
import { comparison } from "../../contract/wire/comparison.ts";
import { submitted, why } from "../../contract/wire/job.ts";
import { daemonStatus, failure, gpu, health, info } from "../../contract/wire/machine.ts";
import { limits, reservation } from "../../contract/wire/sharing.ts";
import { stats } from "../../contract/wire/stats.ts";
import {
  durationSchema,
  pair,
  textMap,
  timeSchema,
  variableMap,
} from "../../contract/wire/values.ts";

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
  // Not as a tuple, which tools for older drafts of JSON Schema get wrong.
  [pair, {
    type: "array",
    items: { type: "integer", minimum: 0, maximum: MAX_NUMBER },
    minItems: 2,
    maxItems: 2,
  }],
]);

const referenceTo = (name: string): string => `#/components/schemas/${name}`;

const REFERENCES = new Map<unknown, JsonSchema>(
  Object.entries(NAMED).map(([name, schema]) => [schema, { $ref: referenceTo(name) }]),
);

function configWith(overrides: Map<unknown, JsonSchema>): ConversionConfig {
  return {
    target: "draft-2020-12",
    typeMode: "input",
    overrideRef: ({ referenceId }) => referenceTo(referenceId),
    overrideSchema: ({ valibotSchema }) => {
      const override = overrides.get(valibotSchema);
      return override && { ...override };
    },
  };
}

export function namedSchemas(): Record<string, JsonSchema> {
  return toJsonSchemaDefs(NAMED, configWith(CUSTOM));
}

// Not the library's `definitions`, which would convert every named schema again in each call.
const IN_PLACE = configWith(new Map([...CUSTOM, ...REFERENCES]));

export function jsonSchemaOf(schema: v.GenericSchema): JsonSchema {
  const { $schema: _, ...own } = toJsonSchema(schema, IN_PLACE);
  return own;
}
