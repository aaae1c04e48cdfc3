/** The small pieces that every part of the page is made of. */

import type { ComponentChildren, VNode } from "preact";
import type { WireJob } from "../../contract/wire.ts";
import type { Relative } from "../wire.ts";
import { linkTo } from "./address.ts";
import { span, warningOf } from "./words.ts";

const HUES = [255, 165, 60, 305, 205, 125, 355];
const hues = new Map<string, number>();

/** A user's colour. It follows from the name, unless another user has that one already. */
export function tint(user: string): Record<string, string> {
  if (!hues.has(user)) {
    const hash = [...user].reduce((sum, letter) => (sum * 31 + letter.codePointAt(0)!) % 9973, 0);
    const choices = HUES.map((_, n) => HUES[(hash + n) % HUES.length]);
    hues.set(user, choices.find((hue) => ![...hues.values()].includes(hue)) ?? choices[0]);
  }
  return { "--hue": String(hues.get(user)) };
}

export function User({ name }: { name: string }): VNode {
  return <span class="user" style={tint(name)}>{name}</span>;
}

export function StateBadge({ state }: Pick<WireJob, "state">): VNode {
  return <span class={`badge ${state}`}>{state === "Hold" ? "Held" : state}</span>;
}

export function JobLink({ job }: { job: Relative }): VNode {
  return (
    <a class="job" href={linkTo({ job: job.id })} title={job.run_name}>
      <span class="dim">{job.id}</span> <bdi>{job.run_name}</bdi>
    </a>
  );
}

export function Progress({ job }: { job: WireJob }): VNode {
  const { progress_percent: percent = null, eta_secs } = job;
  return (
    <span class="progress">
      {percent !== null && <progress max={100} value={percent} aria-label="Progress" />}
      {percent !== null && (
        <span>{Math.floor(percent)}%{eta_secs ? ` · ${span(eta_secs)} left` : ""}</span>
      )}
      {job.phase && <span>{describeProgress(job)}</span>}
      {warningOf(job) && <span class="warning">{warningOf(job)}</span>}
    </span>
  );
}

export function Panel(
  props: { title: string; tools?: ComponentChildren; children: ComponentChildren },
): VNode {
  return (
    <section class="panel" aria-label={props.title}>
      <header>
        <h2>{props.title}</h2>
        {props.tools}
      </header>
      {props.children}
    </section>
  );
}

interface ChoiceProps<T> {
  readonly label: string;
  readonly options: readonly (readonly [T, ComponentChildren])[];
  readonly value: T;
  readonly choose: (value: T) => void;
}

export function Choice<T>({ label, options, value, choose }: ChoiceProps<T>): VNode {
  return (
    <div class="choice" role="group" aria-label={label}>
      {options.map(([each, text]) => (
        <button
          key={each}
          type="button"
          aria-pressed={each === value}
          onClick={() => choose(each)}
        >
          {text}
        </button>
      ))}
    </div>
  );
}
