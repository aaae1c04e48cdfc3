/** valibot takes a list for an object, and drops what is in it. This finds such a list first. */

import { isTable, type Shape, unwrap } from "../contract/unknown-keys.ts";

/** The path to it, such as `["members", "0"]`. An empty list within the body loses nothing. */
export function misplacedList(value: unknown, schema: Shape, isBody = true): string[] | undefined {
  const { entries, item } = unwrap(schema);
  if (Array.isArray(value) && entries) return isBody || value.length > 0 ? [] : undefined;
  const hasInner = Array.isArray(value) ? item?.entries : isTable(value) && entries;
  if (!hasInner) return undefined;
  for (const [key, inner] of Object.entries(value as object)) {
    if (typeof inner !== "object") continue;
    const shape = entries && Object.hasOwn(entries, key) ? entries[key] : item;
    const path = shape && misplacedList(inner, shape, false);
    if (path) return [key, ...path];
  }
}
