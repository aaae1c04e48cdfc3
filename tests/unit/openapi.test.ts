/** The OpenAPI description against the routes that the daemon has. */

import assert from "node:assert/strict";
import { createApp } from "../../daemon/api/app.ts";
import { OPENAPI } from "../../daemon/api/openapi/document.ts";
import { isInternal, OPERATIONS } from "../../daemon/api/openapi/operations.ts";
import { HAS_DRY_RUN } from "../../daemon/api/request.ts";
import { ROOT } from "../../scripts/run.ts";

const described = Object.values(OPERATIONS).flatMap(Object.entries);

Deno.test("each route is described or internal, and no other route is described", () => {
  const anything = new Proxy(() => {}, {
    get: (_, key) => key === "trouble" ? undefined : anything,
  });
  const routes = createApp(anything, Promise.resolve()).routes
    .filter(({ method, path }) => method !== "ALL" && !isInternal(path))
    .map(({ method, path }) => `${method} ${path}`);
  assert.deepEqual(described.map(([route]) => route).sort(), routes.sort());
  assert.equal(new Set(described.map(([, { id }]) => id)).size, described.length);
});

Deno.test("the query parameters that are described are those that the routes read", () => {
  const read = new Set();
  for (const { name, isFile } of Deno.readDirSync(`${ROOT}/daemon/api`)) {
    if (!isFile || name === "dashboard-routes.ts") continue;
    const source = Deno.readTextFileSync(`${ROOT}/daemon/api/${name}`);
    for (const [, key] of source.matchAll(/\b(?:query\w*|within)\((?:call, )?"(\w+)"/g)) {
      read.add(key);
    }
    for (const [, keys] of source.matchAll(/\{ (.*) \} = call\.req\.query\(\)/g)) {
      for (const key of keys.split(", ")) read.add(key.split(" ")[0]);
    }
  }
  const named = new Set(described.flatMap(([, { query = {} }]) => Object.keys(query)));
  assert.deepEqual([...named].sort(), [...read].sort());
});

Deno.test("the routes that are described with a dry run are those that may have one", () => {
  for (const [route, { query = {} }] of described) {
    assert.equal(HAS_DRY_RUN.test(route), "dry_run" in query, route);
  }
});

Deno.test("each reference in the description leads somewhere", () => {
  const references = JSON.stringify(OPENAPI).matchAll(/"\$ref":"#\/(.*?)"/g).toArray();
  assert.ok(references.length > 0);
  for (const [, path] of references) {
    assert.ok(path.split("/").reduce((part, key) => part?.[key], OPENAPI), path);
  }
});

Deno.test("the description lets null remove a variable, but not a parameter", () => {
  const { variables, parameters } = OPENAPI.components.schemas.NewJob.properties;
  assert.deepEqual(variables.anyOf[0].additionalProperties.type, ["string", "null"]);
  assert.equal(parameters.anyOf[0].additionalProperties.type, "string");
});

Deno.test("the page on the API names each route", () => {
  const page = Deno.readTextFileSync(`${ROOT}/docs/api.md`);
  const routes = described.map(([route]) => route.replace(/:\w+/, "ID"));
  assert.deepEqual(routes.filter((route) => !page.includes(`\`${route}\``)), []);
});
