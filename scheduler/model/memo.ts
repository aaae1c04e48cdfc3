/** For work on what many jobs share, such as a list of dependencies. */

/** `work`, which is done once for each key. Objects are told apart by identity. */
export function memoized<Key, Result>(work: (key: Key) => Result): (key: Key) => Result {
  const results = new Map<Key, Result>();
  return (key) => {
    if (!results.has(key)) results.set(key, work(key));
    return results.get(key)!;
  };
}
