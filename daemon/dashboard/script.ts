/** The page's script. scripts/bundle.ts puts the bundle of page/main.tsx in this module's place. */

export const SCRIPT: string =
  'document.body.textContent = "This gflowd runs from source. For the dashboard: deno task build";';
