/** The end of a job's log, as a terminal would show it, following as it grows. */

import type { VNode } from "preact";
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import { LogCleaner } from "../../contract/text/log-text.ts";
import type { LogBytes } from "../../contract/wire.ts";
import { ask } from "./live.ts";
import { Panel } from "./parts.tsx";

const FIRST_LINES = 1000;
const MOST_CHARS = 200_000;
const POLL_MS = 1000;
/** A piece this large means that more is waiting. */
const LARGE_BYTES = 2 ** 19;

/** Calls `show` with the text whenever it has changed, until `signal` aborts. */
async function follow(
  id: number,
  show: (text: string) => void,
  signal: AbortSignal,
): Promise<void> {
  const [cleaner, decoder] = [new LogCleaner(), new TextDecoder()];
  let [settled, query] = ["", `last=${FIRST_LINES}`];
  while (!signal.aborted) {
    // There is no log before the start, and the page's banner tells of a daemon that is away.
    const piece = document.hidden
      ? undefined
      : await ask<LogBytes>(`/jobs/${id}/log/bytes?${query}`).catch(() => undefined);
    const bytes = Uint8Array.from(atob(piece?.data ?? ""), (byte) => byte.charCodeAt(0));
    if (piece && bytes.length > 0 && !signal.aborted) {
      query = `offset=${piece.offset + bytes.length}`;
      settled = (settled + decoder.decode(cleaner.push(bytes), { stream: true })).slice(
        -MOST_CHARS,
      );
      show((settled + cleaner.pending().join("\n")).slice(-MOST_CHARS));
    }
    if (bytes.length < LARGE_BYTES) await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  }
}

export function Log({ id }: { id: number }): VNode {
  const [text, setText] = useState("");
  const [following, setFollowing] = useState(true);
  const view = useRef<HTMLPreElement>(null);
  useEffect(() => {
    const stop = new AbortController();
    follow(id, setText, stop.signal);
    return () => stop.abort();
  }, [id]);
  useLayoutEffect(() => {
    if (following) view.current!.scrollTop = view.current!.scrollHeight;
  }, [text, following]);
  const tools = (
    <label>
      <input type="checkbox" checked={following} onChange={() => setFollowing(!following)} /> Follow
    </label>
  );
  return (
    <Panel title="Log" tools={tools}>
      <pre
        ref={view}
        class="log"
        tabIndex={0}
        onScroll={({ currentTarget: { scrollHeight, scrollTop, clientHeight } }) =>
          setFollowing(scrollHeight - scrollTop - clientHeight < 8)}
      >{text || "No output yet."}</pre>
    </Panel>
  );
}
