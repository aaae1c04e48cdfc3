/** gflow ui: where the dashboard is, and how to reach it from another computer. */

import { UserError } from "../../daemon/contract/errors.ts";
import { quoteWord } from "../../daemon/contract/text/shell-text.ts";
import type { DaemonStatus } from "../../daemon/contract/wire.ts";
import { openClient } from "../shared/client/client.ts";
import type { AnyCommand } from "../shared/parse/command.ts";
import { print } from "../shared/terminal/output.ts";

/** A daemon that listens everywhere admits a browser only through loopback. */
const LOOPBACK_FOR: Readonly<Record<string, string>> = { "0.0.0.0": "127.0.0.1", "[::]": "[::1]" };

export async function ui(command: AnyCommand): Promise<void> {
  const { listening = [] } = await (await openClient(command)).get<DaemonStatus>("/status");
  const address = listening.map((each) => /^http:\/\/(.+):(\d+)$/.exec(each)).find(Boolean);
  if (!address) {
    throw new UserError(
      "gflowd has no TCP port, so a browser cannot reach it. Set daemon.port to a free one, then: gflowd restart",
    );
  }
  const [host, port] = [LOOPBACK_FOR[address[1]] ?? address[1], address[2]];
  if (!/^(localhost|127\.[\d.]+|\[::1\])$/.test(host)) {
    throw new UserError(
      `gflowd listens only on ${host}, and admits a browser only through loopback. Set daemon.host to "localhost" or "0.0.0.0", then: gflowd restart`,
    );
  }
  const user = Deno.env.get("USER");
  // The brackets of an IPv6 address mean something to a shell.
  const forward = host.startsWith("[") ? `'${port}:${host}:${port}'` : `${port}:${host}:${port}`;
  const login = `${user ? `${quoteWord(user)}@` : ""}${quoteWord(Deno.hostname())}`;
  print([
    `Dashboard: http://${host}:${port}/ui`,
    "",
    `From another computer, run this there and open http://localhost:${port}/ui`,
    `  ssh -N -L ${forward} ${login}`,
  ]);
}
