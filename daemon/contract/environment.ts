/**
 * Environments, byte for byte. A name or value here is a "binary string", one character to a byte,
 * because variables need not be UTF-8.
 */

export type Environment = Map<string, string>;

export function binaryOf(bytes: Uint8Array): string {
  let text = "";
  for (let at = 0; at < bytes.length; at += 8192) {
    text += String.fromCharCode.apply(null, bytes.subarray(at, at + 8192) as unknown as number[]);
  }
  return text;
}

export function bytesOf(binary: string): Uint8Array<ArrayBuffer> {
  const bytes = new Uint8Array(binary.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = binary.charCodeAt(at);
  return bytes;
}

/** Ordinary text as a binary string of its UTF-8. */
export function toBinary(text: string): string {
  return /[^ -~]/.test(text) ? binaryOf(new TextEncoder().encode(text)) : text;
}

export function fromBinary(binary: string): string {
  return new TextDecoder().decode(bytesOf(binary));
}

/** From `NAME=value` entries that each end in NUL, as in /proc/PID/environ. */
export function parseEnvironment(bytes: Uint8Array): Environment {
  const environment: Environment = new Map();
  for (const entry of binaryOf(bytes).split("\0")) {
    const equals = entry.indexOf("=");
    if (equals > 0) environment.set(entry.slice(0, equals), entry.slice(equals + 1));
  }
  return environment;
}

export function encodeEnvironment(environment: Environment): Uint8Array<ArrayBuffer> {
  return bytesOf([...environment].map(([name, value]) => `${name}=${value}\0`).join(""));
}

/** For `Deno.Command`, which takes text. */
export function environmentAsText(environment: Environment): Record<string, string> {
  return Object.fromEntries(
    [...environment].map(([name, value]) => [fromBinary(name), fromBinary(value)]),
  );
}

const SET_BY_GFLOW = /^(CUDA_VISIBLE_DEVICES|CUDA_DEVICE_ORDER|GFLOW_(JOB_.*|ARRAY_.*|PARAM_.*))$/;

/** Why a job cannot be given these variables, if it cannot. */
export function variableNamesProblem(names: readonly string[]): string | undefined {
  for (const name of names) {
    if (!/^[A-Za-z_]\w*$/.test(name) || name === "__proto__") {
      return `'${name}' cannot be a variable's name. Use letters, digits and _`;
    }
    if (SET_BY_GFLOW.test(name)) return `gflow sets ${name} itself. Use --gpus or --param.`;
  }
}
