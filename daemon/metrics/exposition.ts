/** Prometheus's text format. */

type Labels = Readonly<Record<string, string | number>>;

export interface Sample {
  readonly suffix?: string;
  readonly labels?: Labels;
  /** A sample whose value is unknown is left out. */
  readonly value: number | undefined;
}

export interface Family {
  readonly name: string;
  readonly type: "counter" | "gauge" | "histogram" | "untyped";
  readonly help: string;
  readonly samples: readonly Sample[];
}

export class Histogram {
  readonly #counts: number[];
  #sum = 0;

  constructor(readonly bounds: readonly number[]) {
    this.#counts = [...bounds, Infinity].map(() => 0);
  }

  observe(value: number): void {
    this.#sum += value;
    for (const n of this.#counts.keys()) {
      if (value <= (this.bounds[n] ?? Infinity)) this.#counts[n]++;
    }
  }

  samples(labels: Labels): Sample[] {
    return [
      ...this.#counts.map((value, n) => ({
        suffix: "_bucket",
        labels: { ...labels, le: this.bounds[n] ?? "+Inf" },
        value,
      })),
      { suffix: "_sum", labels, value: this.#sum },
      { suffix: "_count", labels, value: this.#counts.at(-1) },
    ];
  }
}

function formatLabels(labels: Labels = {}): string {
  const pairs = Object.entries(labels)
    .map(([name, value]) =>
      `${name}="${String(value).replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n")}"`
    );
  return pairs.length > 0 ? `{${pairs.join(",")}}` : "";
}

export function formatFamilies(families: readonly Family[]): string {
  return families.flatMap(({ name, type, help, samples }) => [
    `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n`,
    ...samples.filter(({ value }) => value !== undefined)
      .map(({ suffix = "", labels, value }) =>
        `${name}${suffix}${formatLabels(labels)} ${value}\n`
      ),
  ]).join("");
}
