/** Lightning, which saves on SIGINT and on SIGTERM. */

import { testEveryStop, testSaves } from "./stops.ts";

const script = "with_lightning.py";
const command = `python ${script}`;

testEveryStop("Lightning", { script, command });

testSaves("Lightning saves with forked workers", { script, command: `WORKERS=2 ${command}` });
testSaves("Lightning saves in two ranks", { script, command: `DEVICES=2 ${command}`, ranks: 2 });
