/** What a tool is, and the kinds of input that many of them take. */

import * as v from "valibot";
import { UserError } from "../../daemon/contract/errors.ts";
import { MAX_NUMBER } from "../../daemon/contract/limits.ts";
import type { WireJob } from "../../daemon/contract/wire.ts";
import { ApiError, type Client } from "../shared/client/client.ts";

export interface Tool<Schema extends v.GenericSchema = v.GenericSchema> {
  readonly name: string;
  readonly description: string;
  /** "runs" starts commands, which can do anything; "destroys" loses work or overwrites settings. */
  readonly effect: "reads" | "changes" | "runs" | "destroys";
  readonly input: Schema;
  run(client: Client, input: v.InferOutput<Schema>, signal: AbortSignal): Promise<object>;
}

export function tool<Schema extends v.GenericSchema>(definition: Tool<Schema>): Tool {
  return definition;
}

export function whole(min = 0, max = MAX_NUMBER): v.GenericSchema<number> {
  return v.pipe(v.number(), v.integer(), v.minValue(min), v.maxValue(max));
}

export const noInput = v.object({});
export const oneJob = v.strictObject({ job_id: whole() });

/** The daemon's 404 has no words, so these say what is missing. */
export async function getJobPart<T>(client: Client, id: number, part: string): Promise<T> {
  try {
    return await client.get<T>(`/jobs/${id}${part}`);
  } catch (error) {
    throw isNotFound(error) ? new UserError(`Job ${id} not found`) : error;
  }
}

export function getJob(client: Client, id: number): Promise<WireJob> {
  return getJobPart(client, id, "");
}

export function isNotFound(error: unknown): boolean {
  return error instanceof ApiError && error.status === 404;
}
