/** The dashboard's page: the frame, the banners, and which view is shown. */

/// <reference lib="dom" />

import { render, type VNode } from "preact";
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import type { Overview } from "../wire.ts";
import { type Order, OrderDesk, PlaceOrder } from "./actions.tsx";
import { type Address, useAddress, wholeNumber } from "./address.ts";
import { Cards } from "./cards.tsx";
import { JobDetails } from "./job.tsx";
import { onKey } from "./keys.ts";
import { followEvents, type Live, Refused, useLive } from "./live.ts";
import { Queue } from "./queue.tsx";
import { Sweep } from "./sweep.tsx";
import { TimelinePanel } from "./timeline.tsx";
import { Usage } from "./usage.tsx";
import { moment } from "./words.ts";

function bannersOf({ data, error }: Live<Overview>): [tone: string, text: string][] {
  if (error instanceof Refused) return [["Failed", error.message]];
  if (error) {
    const age = data ? ` This is how things stood at ${moment(data.now)}.` : "";
    const advice = "Trying again; check gflowd status, and your ssh tunnel if you use one.";
    return [["Failed", `gflowd is unreachable.${age} ${advice}`]];
  }
  const banners: [string, string][] = [];
  if (data?.trouble) banners.push(["Failed", data.trouble]);
  if (data?.paused) banners.push(["Hold", "The queue is paused: no job starts until gctl resume."]);
  if (data?.driver_problem) banners.push(["Hold", `No GPU reading: ${data.driver_problem}`]);
  return banners;
}

function Wall({ overview, address }: { overview: Overview; address: Address }): VNode {
  const gpus = overview.cards.map(({ index }) => index);
  return (
    <>
      {gpus.length > 0 && (
        <>
          <Cards overview={overview} />
          <div class="columns">
            <TimelinePanel address={address} gpus={gpus} />
            <Usage address={address} />
          </div>
        </>
      )}
      <Queue address={address} overview={overview} />
    </>
  );
}

function View({ overview, address }: { overview: Overview; address: Address }): VNode {
  const id = wholeNumber(address, "job");
  const sweep = wholeNumber(address, "sweep");
  if (id) return <JobDetails key={id} id={id} now={overview.now} fromSweep={sweep > 0} />;
  if (sweep) return <Sweep key={sweep} id={sweep} address={address} />;
  return <Wall overview={overview} address={address} />;
}

function subjectOf(address: Address): string | undefined {
  if (address.has("job")) return `Job ${address.get("job")}`;
  return address.has("sweep") ? `Sweep of job ${address.get("sweep")}` : undefined;
}

function Dashboard(): VNode {
  const live = useLive<Overview>("/ui/overview");
  const { data, error } = live;
  const address = useAddress();
  const [order, setOrder] = useState<Order>();
  const subject = subjectOf(address);
  const summary = data &&
    `${data.counts.running.toLocaleString()} running · ${data.counts.queued.toLocaleString()} queued`;
  useEffect(() => {
    document.title = `${error ? "Unreachable" : subject ?? summary ?? "Loading"} · gflow`;
  }, [error, subject, summary]);
  const main = useRef<HTMLElement>(null);
  useLayoutEffect(() => {
    // The link that had the focus has gone with the old view.
    main.current!.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [subject]);
  const role = data?.caller.read_only ? " (read-only)" : data?.caller.admin ? " (admin)" : "";
  return (
    <PlaceOrder.Provider value={setOrder}>
      <header class="top">
        <h1>
          <a href="#">
            <img src="/ui/icon.svg" alt="" /> gflow
          </a>
        </h1>
        <span class="dim">{data?.host}</span>
        <strong>{summary}</strong>
        <span class="dim caller">{data?.caller.name}{role}</span>
        <span class={`badge ${error ? "Failed" : "Finished"}`}>{error ? "Offline" : "Live"}</span>
      </header>
      <div class="banners" role="alert">
        {bannersOf(live).map(([tone, text]) => <p key={text} class={`banner ${tone}`}>{text}</p>)}
      </div>
      <main ref={main} tabIndex={-1} class={error ? "stack stale" : "stack"}>
        {data && <View overview={data} address={address} />}
      </main>
      <footer class="dim">
        <kbd>/</kbd> filter <kbd>j</kbd> <kbd>k</kbd> next and previous job <kbd>Enter</kbd> open
        {" "}
        <kbd>Esc</kbd> back
      </footer>
      <OrderDesk order={order} />
    </PlaceOrder.Provider>
  );
}

addEventListener("keydown", onKey);
followEvents();
render(<Dashboard />, document.body);
