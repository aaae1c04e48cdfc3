/** The tests' end of the line to command-server.py. */

import { once } from "node:events";
import { connect } from "node:net";
import { createInterface } from "node:readline";

/** The id of the line that the server sends when it starts. */
const GREETING = 0;

export class Control {
  #socket;
  #waiting = new Map();
  #lastId = GREETING;

  /** Undefined while nothing listens at `path`. */
  static async open(path) {
    const socket = connect(path);
    try {
      await once(socket, "connect");
    } catch (error) {
      if (["ENOENT", "ECONNREFUSED"].includes(error.code)) return undefined;
      throw error;
    }
    return new Control(socket);
  }

  constructor(socket) {
    this.#socket = socket;
    this.greeted = this.#answerTo(GREETING);
    const lines = createInterface({ input: socket });
    lines.on("line", (line) => {
      // A power cut can end the last line early.
      if (!line.endsWith("}")) return;
      const { id, ...answer } = JSON.parse(line);
      this.#waiting.get(id)?.resolve(answer);
      this.#waiting.delete(id);
    });
    lines.on("error", () => socket.destroy());
    socket.on("close", () => {
      for (const { reject } of this.#waiting.values()) reject(new MachineOff());
    });
  }

  ask(request) {
    if (this.#socket.destroyed) return Promise.reject(new MachineOff());
    const id = ++this.#lastId;
    this.#socket.write(`${JSON.stringify({ id, ...request })}\n`);
    return this.#answerTo(id);
  }

  close() {
    this.#socket.destroy();
  }

  #answerTo(id) {
    return new Promise((resolve, reject) => this.#waiting.set(id, { resolve, reject }));
  }
}

export class MachineOff extends Error {
  message = "The test machine is off.";
}
