/** A user's terminal with bash at its prompt: a pane of a tmux server of its own. */

import { eventually } from "./wait.ts";

export class Terminal {
  static async open(box, columns = 200) {
    const terminal = new Terminal(box);
    const shell = ["env", "SHELL=/bin/bash", `PATH=${box.env.PATH}`, "bash", "--norc"];
    await terminal.tmux("new-session", "-d", "-x", columns, "-y", 50, ...shell);
    return terminal;
  }

  constructor(readonly box) {}

  tmux(...words) {
    return this.box.run("tmux", "-L", "terminal", ...words);
  }

  press(key) {
    return this.tmux("send-keys", key);
  }

  type(line) {
    return this.tmux("send-keys", "-l", `${line}\r`);
  }

  async shows(pattern) {
    let screen;
    await eventually(
      pattern,
      async () => pattern.test(screen = await this.tmux("capture-pane", "-pJ")),
    )
      .catch((error) => Promise.reject(new Error(`${error.message} in:\n${screen}`)));
    return screen;
  }
}
