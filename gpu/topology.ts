/** Reads `nvidia-smi topo -m`: how well each two cards are connected. */

/** Each step is worth more than a few links of the step below. */
const PCIE: Readonly<Record<string, number>> = { SYS: 1, NODE: 4, PHB: 8, PXB: 16, PIX: 32 };
/** Some machines say SYS for every pair, and only the cards' CPUs tell the sockets apart. */
const SAME_CPUS = 2;
const NVLINK = 256;

/** By index; higher is better. Undefined if the text holds no matrix. */
export function parseTopology(text: string): number[][] | undefined {
  // deno-lint-ignore no-control-regex
  const lines = text.replace(/\x1b\[\d*m/g, "").split("\n").map((line) => line.trim().split(/\s+/));
  const header = lines.find((cells) => /^GPU\d+$/.test(cells[0]) && !cells.includes("X"));
  const rows = lines.filter((cells) => /^GPU\d{1,3}$/.test(cells[0]) && cells.includes("X"));
  if (!header || rows.length === 0) return undefined;

  // The first cell after the links, of cards and network adapters alike, is the CPU affinity.
  const cpusOf = (row: string[]): string | undefined =>
    row.find((cell) => /^\d[\d,-]*$/.test(cell));
  const links: number[][] = [];
  for (const row of rows) {
    const scores: number[] = links[Number(row[0].slice(3))] = [];
    for (const other of rows) {
      const cell = row[header.indexOf(other[0]) + 1] ?? "";
      const lanes = /^NV(\d{1,3})$/.exec(cell)?.[1];
      const sameCpus = cell === "SYS" && cpusOf(row) !== undefined && cpusOf(row) === cpusOf(other);
      const pcie = Object.hasOwn(PCIE, cell) ? PCIE[cell] : 0;
      scores[Number(other[0].slice(3))] = lanes
        ? NVLINK * Number(lanes)
        : sameCpus
        ? SAME_CPUS
        : pcie;
    }
  }
  return links;
}
