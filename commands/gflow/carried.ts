/** The texts that the one file carries. scripts/bundle.ts puts them in this module's place. */

export const NOTICES: string = "This gflow runs from source. Its licence is in the file LICENSE.\n";

/** Man pages and shell completions, by their path under PREFIX/share. */
export const SHARED_FILES: Readonly<Record<string, string>> = {};
