/**
 * Makes bundled code shorter, so that it loads sooner. Only names and white space change. The pass
 * that rewrites statements stays off, and `deno bundle --minify` cannot turn it off: in the esbuild
 * that Deno ships, it makes `using file = open(); file.sync()` into `open().sync()`, which never
 * closes the file.
 */

import { transform } from "esbuild";

export async function minify(module: string): Promise<string> {
  const { code } = await transform(module, {
    format: "esm",
    minifyIdentifiers: true,
    minifyWhitespace: true,
    minifySyntax: false,
    legalComments: "eof",
  });
  return code;
}
