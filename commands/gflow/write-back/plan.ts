/** Decides what happens to the user's files. It is pure: facts in, actions out. */

import type { Action, Circumstances, Entry, Finding, Place, Places } from "./facts.ts";

export function plan(finding: Finding, circumstances: Circumstances): Action[] {
  switch (finding.kind) {
    case "directory":
      return planDirectory(finding.place);
    case "file":
      return planFile(finding.output, finding.places, circumstances);
    case "link":
      return planLink(finding.target, finding.places, circumstances);
    case "renamed":
      return planRename(finding.source, finding.places, circumstances);
    case "deleted":
      return planDeletion(finding.place);
  }
}

/** Whether the job put there what is there now. */
function isOwn({ real, recorded }: Place): boolean {
  if (!real || !recorded) return false;
  if (real.kind === "link") return real.target === recorded.target;
  return real.id === recorded.id;
}

/** Whether the place holds nothing but what the job started from or wrote itself. */
function mayTake(place: Place, jobStart: bigint): boolean {
  if (place.isReserved) return false;
  if (!place.real || isOwn(place)) return true;
  if (place.real.kind !== "file") return false;
  return place.matchesSnapshot ?? (place.wasVisible && place.real.changed <= jobStart);
}

function firstOf(places: Places, suits: (place: Place) => boolean): Place {
  return places.find(suits) ?? places[places.length - 1];
}

/** Told once, at the end: until then the name may still become free. */
function conflict([wanted]: Places, to: Place, isFinal: boolean): Action[] {
  if (!isFinal || to === wanted) return [];
  return [{ kind: "tell-conflict", path: wanted.path, to: to.path }];
}

function planDirectory(place: Place): Action[] {
  const { path, real, reached, recorded } = place;
  // If it is missing, the user has deleted or moved it since it was handed over.
  if (recorded?.kind === "directory") return [];
  const make: Action = { kind: "make-directory", path };
  const forget: Action[] = recorded ? [{ kind: "forget", path }] : [];
  if (real && isOwn(place) && !place.isReserved) {
    return [{ kind: "remove", path, entry: real }, ...forget, make];
  }
  return reached?.kind === "directory" ? forget : [...forget, make];
}

function planFile(output: Entry, places: Places, { jobStart, isFinal }: Circumstances): Action[] {
  const [wanted] = places;
  // The user has deleted or moved it since it was handed over.
  if (!wanted.reached && wanted.recorded?.id === output.id) return [];
  const to = firstOf(places, (place) => place.holdsOutput || mayTake(place, jobStart));
  const told = conflict(places, to, isFinal);
  return to.holdsOutput ? told : [{ kind: "put-file", path: wanted.path, to }, ...told];
}

/** A link replaces no file, only an earlier link of the job's. */
function planLink(target: string, places: Places, { isFinal }: Circumstances): Action[] {
  const isFree = (place: Place): boolean =>
    !place.isReserved && (!place.real || (place.real.kind === "link" && isOwn(place)));
  const to = firstOf(places, (place) => place.real?.target === target || isFree(place));
  if (to !== places[0] && !isFinal) return [];
  const told = conflict(places, to, isFinal);
  return to.real?.target === target ? told : [{ kind: "put-link", target, to }, ...told];
}

function planRename(source: string, places: Places, circumstances: Circumstances): Action[] {
  const { jobStart, isFinal } = circumstances;
  const to = firstOf(places, (place) => place.path === source || mayTake(place, jobStart));
  const told = conflict(places, to, isFinal);
  return to.path === source ? told : [{ kind: "move", path: places[0].path, source, to }, ...told];
}

/** What the job has deleted, such as an old checkpoint, goes from the real tree too. */
function planDeletion(place: Place): Action[] {
  const { path, real, recorded } = place;
  if (place.isReserved) return [];
  if (recorded?.kind === "directory") return [{ kind: "remove-if-empty", path }];
  const forget: Action = { kind: "forget", path };
  return real && isOwn(place) ? [{ kind: "remove", path, entry: real }, forget] : [forget];
}
