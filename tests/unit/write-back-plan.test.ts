/** The planner of a snapshot job's hand-over, on any facts at all. */

import assert from "node:assert/strict";
import * as fc from "fast-check";
import { plan } from "../../commands/gflow/write-back/plan.ts";
import { holds } from "../support/fuzz.ts";

const jobStart = 10n;
const OUTPUT = { kind: "file", id: "output" };
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 3 });

const entry = fc.tuple(
  fc.constantFrom(
    OUTPUT,
    { kind: "file", id: "1" },
    { kind: "file", id: "2" },
    { kind: "directory", id: "3" },
    { kind: "link", id: "4", target: "x" },
    { kind: "link", id: "5", target: "y" },
    { kind: "other", id: "6" },
  ),
  fc.constantFrom(9n, 11n),
).map(([kind, changed]) => ({ ...kind, changed }));

const place = fc.record({
  real: maybe(entry),
  recorded: maybe(entry),
  matchesSnapshot: maybe(fc.boolean()),
  wasVisible: fc.boolean(),
  isReserved: fc.constantFrom(false, false, false, true),
}).map((facts) => ({ ...facts, reached: facts.real, holdsOutput: facts.real?.id === OUTPUT.id }));

const places = fc.array(place, { maxLength: 3 })
  .map((taken) =>
    [...taken, {}].map((facts, n) => ({ ...facts, path: `/f${".gflow-1".repeat(n)}` }))
  );
const onePlace = places.map(([first]) => first);

const situation = fc.record({
  isFinal: fc.boolean(),
  finding: fc.oneof(
    places.map((places) => ({ kind: "file", output: OUTPUT, places })),
    places.map((places) => ({ kind: "link", target: "x", places })),
    places.map((places) => ({ kind: "renamed", source: "/source", places })),
    onePlace.map((place) => ({ kind: "directory", place })),
    onePlace.map((place) => ({ kind: "deleted", place })),
  ),
});

function property(name, check) {
  Deno.test(name, () =>
    holds(3000, situation, ({ finding, isFinal }) => {
      check(finding, plan(finding, { jobStart, isFinal }), isFinal);
    }));
}

property("no plan destroys what the job neither wrote nor started from", (finding, actions) => {
  for (const { kind, path, to } of actions) {
    const lost = kind === "remove" ? finding.place : to;
    if (!lost?.real) continue;
    assert.ok(!lost.isReserved);
    if (lost.real.id === lost.recorded?.id) continue;
    assert.ok(kind === "put-file" || kind === "move", `${kind} ${path}`);
    assert.equal(lost.real.kind, "file");
    assert.ok(lost.matchesSnapshot ?? (lost.wasVisible && lost.real.changed < jobStart));
  }
});

property("the last plan has a place for each output, and tells of a new name", (...facts) => {
  const [{ kind, places }, actions, isFinal] = facts;
  if (!isFinal || !places) return;
  const [wanted] = places;
  if (kind === "file" && !wanted.real && wanted.recorded?.id === OUTPUT.id) {
    return assert.deepEqual(actions, []);
  }
  const isThere = ({ real }) => kind === "file" ? real?.id === OUTPUT.id : real?.target === "x";
  const home = actions.find(({ to }) => to?.path)?.to ?? places.find(isThere);
  const told = actions.find((action) => action.kind === "tell-conflict");
  assert.equal(told?.to ?? wanted.path, home.path);
});

property("once an output is in place, a second plan changes nothing", (...facts) => {
  const [finding, actions, isFinal] = facts;
  const to = actions.find((action) => action.to?.path)?.to;
  if (!to) return;
  const real = finding.kind === "link" ? { kind: "link", target: "x" } : OUTPUT;
  const filled = { ...to, real, reached: real, recorded: real, holdsOutput: real === OUTPUT };
  const places = finding.places.map((place) => place === to ? filled : place);
  const again = plan({ ...finding, places, source: to.path }, { jobStart, isFinal });
  assert.deepEqual(again.filter(({ kind }) => kind !== "tell-conflict"), []);
});
