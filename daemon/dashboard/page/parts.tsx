/** The small pieces that every part of the page is made of. */

import type { ComponentChildren, VNode } from "preact";
import { type JobState, STATES } from "../../../scheduler/model/job.ts";
import { describeProgress } from "../../contract/text/progress.ts";
import type { WireJob } from "../../contract/wire.ts";
import type { Fold, Relative } from "../wire.ts";
import { adjust, linkTo } from "./address.ts";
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

export function StateBadge({ state, count }: { state: JobState; count?: number }): VNode {
  const word = state === "Hold" ? "Held" : state;
  const text = count === undefined ? word : `${count.toLocaleString()} ${word.toLowerCase()}`;
  return <span class={`badge ${state}`}>{text}</span>;
}

export function StateCounts({ states }: Pick<Fold, "states">): VNode {
  return (
    <span class="counts">
      {STATES.filter((state) => states[state]).map((state) => (
        <StateBadge key={state} state={state} count={states[state]} />
      ))}
    </span>
  );
}

/** `page` counts from 0, and is kept in the address under `name`. */
export function Pages(props: { name: string; page: number; more?: boolean }): VNode | null {
  const { name, page, more } = props;
  return page === 0 && !more ? null : (
    <nav class="actions" aria-label="Pages">
      <button type="button" disabled={page === 0} onClick={() => adjust({ [name]: page - 1 })}>
        Previous
      </button>
      <span class="dim">Page {page + 1}</span>
      <button type="button" disabled={!more} onClick={() => adjust({ [name]: page + 1 })}>
        Next
      </button>
    </nav>
  );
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
      {percent === null && job.phase && <span>{describeProgress(job)}</span>}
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
