/** Keras, whose script catches KeyboardInterrupt. */

import { testSaves } from "./stops.ts";

testSaves("Keras saves at a cancel", { script: "with_keras.py", command: "python with_keras.py" });
