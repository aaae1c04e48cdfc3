/** scripts/bundle.ts puts the commit that it builds from in this module's place. */

export const COMMIT: string | null = null;
