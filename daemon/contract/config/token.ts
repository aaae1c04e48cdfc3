import type { Config } from "./schema.ts";
import { causeOf, UserError } from "../errors.ts";
import { absolute } from "../paths.ts";

const TOKEN = /^[!-~]{16,}$/;

/** The secret that other hosts must show, if one is configured. */
export function readToken({ daemon: { token, token_file } }: Config): string | undefined {
  let text = token;
  try {
    text ??= token_file && Deno.readTextFileSync(absolute(token_file)).trim();
  } catch (error) {
    throw new UserError(`Cannot read daemon.token_file, ${token_file}: ${causeOf(error)}`);
  }
  if (text === undefined || TOKEN.test(text)) return text;
  throw new UserError(
    "The token must be 16 or more characters, without spaces. Make one with: openssl rand -hex 24",
  );
}
