/** HTTP written by hand, for what no ordinary client sends. */

export function head(line, ...fields) {
  return [line, "host: localhost", "content-type: application/json", ...fields, "", ""].join(
    "\r\n",
  );
}

export class Raw {
  #text = "";

  static async open(address) {
    return new Raw(await Deno.connect(address));
  }

  constructor(readonly connection) {}

  async send(text) {
    let bytes = new TextEncoder().encode(text);
    while (bytes.length > 0) bytes = bytes.subarray(await this.connection.write(bytes));
    return this;
  }

  /** All that has come, once it includes `part` or the other end has closed. */
  async until(part) {
    const buffer = new Uint8Array(65_536);
    const timer = setTimeout(() => this.close(), 20_000);
    try {
      while (part === undefined || !this.#text.includes(part)) {
        const size = await this.connection.read(buffer);
        if (size === null) break;
        this.#text += new TextDecoder().decode(buffer.subarray(0, size));
      }
    } catch (error) {
      if (!(error instanceof Deno.errors.ConnectionReset)) throw error;
    } finally {
      clearTimeout(timer);
    }
    return this.#text;
  }

  rest() {
    return this.until(undefined).finally(() => this.close());
  }

  close() {
    this.connection.close();
  }
}
