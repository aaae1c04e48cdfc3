/** Tab in each real shell. */

import { test } from "../support/box.ts";
import { eventually } from "../support/wait.ts";

const COMPLETED = {
  "gctl reserve cr": "create",
  "gctl reserve list --status pe": "pending",
  "gctl reserve create --dur": "--duration",
  "gbatch --gpus 1 --preem": "--preemptible",
  "gbatch --gpus 1 python trai": "train.py",
};

const SHELLS = {
  bash: { start: "bash --norc", load: (name) => `source <(${name} completion bash)` },
  zsh: {
    start: "zsh -f",
    load: (name) => `autoload compinit; (($+_comps)) || compinit -uD; . <(${name} completion zsh)`,
  },
  fish: { start: "fish --no-config", load: (name) => `${name} completion fish | source` },
  elvish: { start: "elvish -norc", load: (name) => `eval (${name} completion elvish | slurp)` },
  pwsh: {
    start: "env POWERSHELL_TELEMETRY_OPTOUT=1 POWERSHELL_UPDATECHECK=Off pwsh -NoProfile",
    load: (name) => `${name} completion powershell | Out-String | Invoke-Expression`,
  },
};

for (const [shell, { start, load }] of Object.entries(SHELLS)) {
  test(`Tab completes subcommands, flags, values and files in ${shell}`, {
    up: false,
    needs: ["tmux", shell],
  }, async (box) => {
    const screen = () => box.run("tmux", "capture-pane", "-p");
    box.write("train.py", "");
    await box.run("tmux", "new-session", "-d", "-x", 250, "-y", 50, start);
    await eventually(
      "a prompt",
      async () => /[#$%>] *$/m.test(await screen()) || shell === "elvish",
    );
    const line = `${load("gctl")}; ${load("gbatch")}; echo yes > loaded`;
    await box.run("tmux", "send-keys", line, "Enter");
    await box.written("loaded");

    for (const [typed, word] of Object.entries(COMPLETED)) {
      await box.run("tmux", "send-keys", "C-u", typed, "Tab");
      // PowerShell puts ./ before a file's name.
      const completed = new RegExp(typed.replace(/\S+$/, `(\\./)?${word}`));
      await eventually(completed, async () => completed.test(await screen()));
    }
  });
}
