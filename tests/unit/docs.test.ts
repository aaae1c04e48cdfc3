import assert from "node:assert/strict";
import { configKeys } from "../../daemon/contract/config/load.ts";
import { reference, REFERENCE_FILE } from "../../scripts/reference.ts";
import { ROOT } from "../../scripts/run.ts";

Deno.test("the command reference is the programs' help", async () => {
  assert.ok(
    Deno.readTextFileSync(REFERENCE_FILE) === await reference(),
    "Run: deno task reference",
  );
});

Deno.test("every config key is documented", () => {
  const page = Deno.readTextFileSync(`${ROOT}/docs/configuration.md`);
  assert.deepEqual(configKeys().filter((key) => !page.includes(`\`${key}\``)), []);
});

Deno.test("links between the pages lead somewhere", () => {
  const pages = [
    "README.md",
    "CONTRIBUTING.md",
    ...Array.from(Deno.readDirSync(`${ROOT}/docs`), ({ name }) => `docs/${name}`),
  ];
  for (const page of pages.filter((name) => name.endsWith(".md"))) {
    const url = new URL(`file://${ROOT}/${page}`);
    for (
      const [, file, anchor] of Deno.readTextFileSync(url).matchAll(
        /\]\((?!http)([^)#]*)#?([^)]*)\)/g,
      )
    ) {
      const headings = Deno.readTextFileSync(new URL(file, url)).match(/^#+ .*/gm) ?? [];
      const anchors = headings.map((line) =>
        line.replace(/^#+ |[^\w -]/g, "").replaceAll(" ", "-").toLowerCase()
      );
      assert.ok(anchor === "" || anchors.includes(anchor), `${page} links to ${file}#${anchor}`);
    }
  }
});
