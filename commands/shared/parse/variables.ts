/** The values of `--env`. */

import { variableNamesProblem } from "../../../daemon/contract/environment.ts";
import { UsageError } from "../../../daemon/contract/errors.ts";

export type Pairs<Value> = readonly (readonly [name: string, value: Value])[];

export function checkVariable(name: string): string {
  const problem = variableNamesProblem([name]);
  if (problem) throw new UsageError(problem);
  return name;
}

export function addVariable(text: string, earlier: Pairs<string> = []): Pairs<string> {
  const [name, ...rest] = text.split("=");
  checkVariable(name);
  const value = rest.length > 0 ? rest.join("=") : Deno.env.get(name);
  if (value === undefined) throw new UsageError(`${name} is not set. Use --env ${name}=VALUE.`);
  return [...earlier, [name, value]];
}
