/** Finds the keys of a config file or a request that its schema does not have. */

/** The parts of a valibot schema that say which keys exist. */
export interface Shape {
  readonly type: string;
  readonly wrapped?: Shape;
  readonly entries?: Readonly<Record<string, Shape>>;
  readonly item?: Shape;
  readonly value?: Shape;
}

export interface UnknownKey {
  /** Of the table that it is in. Places in lists are left out. */
  readonly path: readonly string[];
  readonly key: string;
  /** The keys that the table may have. */
  readonly known: Readonly<Record<string, Shape>>;
}

export function isTable(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value) &&
    !(value instanceof Date);
}

export const unwrap = (shape: Shape): Shape => shape.wrapped ?? shape;

export function* unknownKeys(
  value: unknown,
  wrapped: Shape,
  path: readonly string[] = [],
): Generator<UnknownKey> {
  const shape = unwrap(wrapped);
  if (Array.isArray(value) && shape.item) {
    for (const item of value.filter(isTable)) yield* unknownKeys(item, shape.item, path);
  }
  if (!isTable(value) || !(shape.entries ?? shape.value)) return;
  const known = shape.entries ?? {};
  for (const [key, inner] of Object.entries(value)) {
    const innerShape = Object.hasOwn(known, key) ? known[key] : shape.value;
    if (!innerShape) yield { path, key, known };
    else if (typeof inner === "object") yield* unknownKeys(inner, innerShape, [...path, key]);
  }
}
