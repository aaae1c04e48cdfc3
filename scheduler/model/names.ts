/** Job names. A name is also a tmux session's name, so it holds only what tmux keeps as it is. */

const ADJECTIVES = ("amber bold brave bright brisk calm clever crisp eager early fair fleet " +
  "gentle glad golden humble keen kind lively lucid mellow merry nimble noble plain proud quick " +
  "quiet rapid silent steady sunny swift tidy vivid warm wise witty young zesty").split(" ");
const NOUNS = ("anchor badger beacon birch bridge canyon cedar comet coral crane delta ember " +
  "falcon fern forge glacier harbor heron island lantern maple meadow otter pebble pine prism " +
  "pump quartz raven reef river sparrow spruce summit thistle tide valley walnut willow wren")
  .split(" ");

function randomName(random: () => number): string {
  const pick = (words: string[]): string => words[Math.floor(random() * words.length)];
  return `${pick(ADJECTIVES)}-${pick(NOUNS)}-${1000 + Math.floor(random() * 9000)}`;
}

/**
 * tmux splits targets at `.` and `:`, reads a leading `=`, `%` or `@` as a kind of target, and
 * rewrites `\`, `$` and unprintable characters.
 */
function sessionSafe(name: string): string {
  return name.trim().replace(/^[=%@]|[.:\\$\p{C}\p{Zl}\p{Zp}]/gu, "_");
}

/** The requested name, or a made-up one, with a suffix only where it is taken. */
export function chooseName(
  id: number,
  requested: string | undefined,
  isTaken: (name: string) => boolean,
  random: () => number,
): string {
  const wanted = sessionSafe(requested ?? "") || randomName(random);
  let name = wanted;
  for (let n = 0; isTaken(name); n++) name = n === 0 ? `${wanted}-${id}` : `${wanted}-${id}-${n}`;
  return name;
}
