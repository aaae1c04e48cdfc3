/** A PyTorch loop with spawned DataLoader workers. */

import { testEveryStop } from "./stops.ts";

const script = "with_workers.py";
const command = `python ${script}`;

testEveryStop("DataLoader", { script, command, flags: ["--stop-signal", "TERM"] });
