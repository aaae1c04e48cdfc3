/** One file to `deno test`, so that all of these share a boot. */

import "./memory.ts";
import "./nfs.ts";
import "./power-cuts.ts";
