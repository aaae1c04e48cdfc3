/** torchrun with two workers. */

import { testEveryStop } from "./stops.ts";

const script = "with_torchrun.py";

testEveryStop("torchrun", { script, command: `torchrun --nproc-per-node 2 ${script}`, ranks: 2 });
