/** A save that takes longer than the 30 s that torchrun gives its workers by default. */

import { testSaves } from "./stops.ts";

const script = "with_torchrun.py";
const command = `SAVE_SECONDS=40 torchrun --nproc-per-node 2 ${script}`;
const trainer = { script, command, flags: ["--grace", "120s"], ranks: 2 };

testSaves("torchrun has 40 s to save in a grace period of 120 s", trainer);

testSaves("torchrun has 40 s to save, though a rank has left with an error", {
  ...trainer,
  command: `LEAVE_WITH=130 ${command}`,
});
