/** A log as a terminal would have left it: each redrawn line once, and no control codes. */

const [BEL, BACKSPACE, TAB, LF, CR, ESC, SPACE, DEL] = [7, 8, 9, 10, 13, 27, 32, 127];
/** In UTF-8, the first byte of the second set of control characters. */
const C1_LEAD = 0xc2;

/** How far up the cursor can reach. */
const MAX_ROWS = 64;
/** A longer line is passed on in pieces, and only its last piece can be redrawn. */
const MAX_COLUMNS = 64 * 1024;
/** Also how far a jump may pad a line, so that a few bytes cannot make much text. */
const MAX_JUMP = 256;
/** How many bars may be above the cursor while a nested one is half drawn. */
const NESTING = 3;

interface Row {
  /** A character each, as its bytes with the first one lowest, so that any encoding survives. */
  readonly cells: number[];
  /** The cursor has come back into it, so the spaces at its end only wiped older text. */
  redrawn?: boolean;
  /** Stands for a line above those that are known, and is shown only if it is written to. */
  readonly unseen?: boolean;
}

type Mode = "text" | "escape" | "intermediate" | "csi" | "string";

/** Takes a log in pieces that may be cut anywhere. What it returns is valid until the next call. */
export class LogCleaner {
  #rows: Row[] = [{ cells: [] }];
  #row = 0;
  #column = 0;
  #mode: Mode = "text";
  #parameter = 0;
  /** The bytes so far of a character of several, how many they are, and how many are to come. */
  #partial = 0;
  #have = 0;
  #missing = 0;
  #out = new Uint8Array(4096);
  #length = 0;

  /** Returns the text that has gone out of the cursor's reach. */
  push(bytes: Uint8Array): Uint8Array {
    for (let at = 0, plainEnd = 0; at < bytes.length;) {
      if (at >= plainEnd && this.#isAtFreshLine()) {
        plainEnd = endOfPlain(bytes, at);
        at += this.#passOn(bytes.subarray(at, plainEnd));
        if (at === bytes.length) break;
      }
      this.#accept(bytes[at++]);
    }
    return this.#take();
  }

  /** Gives up the lines above the cursor; with `keepBars`, not those it may be about to redraw. */
  settle(keepBars = false): Uint8Array {
    let count = this.#row;
    while (keepBars && this.#row - count < NESTING && this.#rows[count - 1]?.redrawn) count--;
    this.#release(count);
    return this.#take();
  }

  /** The lines that have not been returned yet, as they look now. */
  pending(): string[] {
    return this.#rows.map((row) => {
      this.#emit(row);
      return decoder.decode(this.#take());
    });
  }

  /** Returns all the rest. */
  end(): Uint8Array {
    this.#endCharacter();
    const rows = this.#rows;
    while (rows.length - 1 > this.#row && visibleLength(rows.at(-1)!) === 0) rows.pop();
    this.#releaseAll();
    return this.#take();
  }

  #isAtFreshLine(): boolean {
    return this.#column === 0 && this.#mode === "text" && this.#missing === 0 &&
      this.#row === this.#rows.length - 1 && this.#rows[this.#row].cells.length === 0;
  }

  /** Copies plain lines, but for the last ones, which may yet be redrawn. Returns how many bytes. */
  #passOn(plain: Uint8Array): number {
    let end = plain.length;
    for (let kept = 0; kept < MAX_ROWS && end > 0; kept++) end = plain.lastIndexOf(LF, end - 1);
    if (end <= 0) return 0;
    this.#releaseAll();
    const lines = plain.subarray(0, end + 1);
    const out = this.#reserve(lines.length);
    let length = this.#length;
    if (lines.includes(CR)) {
      for (let at = 0; at <= end; at++) if (lines[at] !== CR) out[length++] = lines[at];
    } else {
      out.set(lines, length);
      length += lines.length;
    }
    this.#length = length;
    return lines.length;
  }

  #accept(byte: number): void {
    if (this.#missing > 0 && (byte & 0xc0) === 0x80) {
      const isControl = this.#partial === C1_LEAD && byte < 0xa0;
      this.#partial |= byte << 8 * this.#have++;
      if (--this.#missing === 0 && !isControl) this.#put(this.#partial);
      return;
    }
    this.#endCharacter();
    if (byte < SPACE) this.#control(byte);
    else if (byte === DEL) return;
    else if (this.#mode !== "text") this.#continueSequence(byte);
    else if (byte < C1_LEAD || byte > 0xf4) this.#put(byte);
    else {
      this.#partial = byte;
      this.#have = 1;
      this.#missing = byte < 0xe0 ? 1 : byte < 0xf0 ? 2 : 3;
    }
  }

  #endCharacter(): void {
    if (this.#missing > 0) this.#put(this.#partial);
    this.#missing = 0;
  }

  #control(byte: number): void {
    // A line end closes any sequence, so that one left open cannot swallow the log.
    if (this.#mode === "string" && byte !== BEL && byte !== ESC && byte !== LF) return;
    this.#mode = byte === ESC ? "escape" : "text";
    if (byte === TAB) this.#put(byte);
    else if (byte === CR) this.#column = 0;
    else if (byte === BACKSPACE) this.#column = Math.max(0, this.#column - 1);
    else if (byte === LF) {
      this.#column = 0;
      if (++this.#row === this.#rows.length) this.#rows.push({ cells: [] });
      if (this.#rows.length > MAX_ROWS) this.#release(1);
    }
  }

  #continueSequence(byte: number): void {
    if (this.#mode === "string") return;
    const letter = String.fromCharCode(byte);
    if (byte > DEL) {
      this.#mode = "text";
      this.#accept(byte);
    } else if (this.#mode === "csi") {
      if (byte >= 0x40) this.#obey(letter);
      else if (letter >= "0" && letter <= "9") {
        this.#parameter = Math.min(MAX_JUMP, this.#parameter * 10 + byte - 0x30);
      }
    } else if (this.#mode === "escape" && "[]PX^_k".includes(letter)) {
      this.#mode = letter === "[" ? "csi" : "string";
      this.#parameter = 0;
    } else this.#mode = byte < 0x30 ? "intermediate" : "text";
  }

  /** Clearing the whole screen and jumping to a row are ignored: a log keeps its history. */
  #obey(command: string): void {
    this.#mode = "text";
    const count = this.#parameter || 1;
    if ("AF".includes(command)) this.#up(count);
    if ("BE".includes(command)) this.#row = Math.min(this.#rows.length - 1, this.#row + count);
    if ("EF".includes(command)) this.#column = 0;
    if (command === "C") {
      const edge = Math.max(MAX_JUMP, this.#rows[this.#row].cells.length);
      this.#column = Math.min(edge, this.#column + count);
    }
    if (command === "D") this.#column = Math.max(0, this.#column - count);
    if (command === "G") this.#column = count - 1;
    const erasesBelow = command === "J" && this.#parameter === 0;
    if (erasesBelow) this.#rows.length = this.#row + 1;
    if (erasesBelow || command === "K") {
      const { cells } = this.#rows[this.#row];
      if (this.#parameter === 1) cells.fill(SPACE, 0, this.#column + 1);
      else cells.length = this.#parameter === 0 ? Math.min(cells.length, this.#column) : 0;
    }
  }

  #up(count: number): void {
    for (this.#row -= count; this.#row < 0 && this.#rows.length < MAX_ROWS; this.#row++) {
      this.#rows.unshift({ cells: [], unseen: true });
    }
    this.#row = Math.max(0, this.#row);
    this.#rows[this.#row].redrawn = true;
  }

  #put(cell: number): void {
    if (this.#column >= MAX_COLUMNS) this.#releaseAll();
    const row = this.#rows[this.#row];
    if (this.#column < row.cells.length) row.redrawn = true;
    while (row.cells.length < this.#column) row.cells.push(SPACE);
    row.cells[this.#column++] = cell;
  }

  #release(count: number): void {
    for (let left = count; left > 0; left--) {
      const row = this.#rows.shift()!;
      this.#emit(row);
      if (!row.unseen || row.cells.length > 0) this.#reserve(1)[this.#length++] = LF;
    }
    this.#row -= count;
  }

  #releaseAll(): void {
    this.#release(this.#rows.length - 1);
    this.#emit(this.#rows[0]);
    this.#rows = [{ cells: [] }];
    this.#row = this.#column = 0;
  }

  #emit(row: Row): void {
    const end = visibleLength(row);
    const out = this.#reserve(4 * end);
    for (let at = 0; at < end; at++) {
      for (let cell = row.cells[at]; cell !== 0; cell >>>= 8) out[this.#length++] = cell;
    }
  }

  #reserve(bytes: number): Uint8Array {
    if (this.#length + bytes > this.#out.length) {
      const larger = new Uint8Array(2 * (this.#length + bytes));
      larger.set(this.#out);
      this.#out = larger;
    }
    return this.#out;
  }

  #take(): Uint8Array {
    const bytes = this.#out.subarray(0, this.#length);
    this.#length = 0;
    return bytes;
  }
}

const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

function visibleLength({ cells, redrawn }: Row): number {
  return redrawn ? cells.findLastIndex((cell) => cell !== SPACE) + 1 : cells.length;
}

/** Where the first control character is, other than a tab or a line end. */
function endOfPlain(bytes: Uint8Array, start: number): number {
  for (let at = start; at < bytes.length; at++) {
    const byte = bytes[at];
    if (byte >= SPACE && byte < DEL) continue;
    if (byte === LF || byte === TAB || (byte === CR && bytes[at + 1] === LF)) continue;
    if (byte <= DEL || (byte === C1_LEAD && bytes[at + 1] < 0xa0)) return at;
  }
  return bytes.length;
}

export function cleanText(bytes: Uint8Array): string {
  const cleaner = new LogCleaner();
  const decoding = new TextDecoder("utf-8", { ignoreBOM: true });
  return decoding.decode(cleaner.push(bytes), { stream: true }) + decoding.decode(cleaner.end());
}
