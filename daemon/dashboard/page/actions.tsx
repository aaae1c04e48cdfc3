/** Cancel, hold, release and redo. What cannot be taken back is asked about first. */

import { createContext, type VNode } from "preact";
import { useContext, useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import type { JobState } from "../../../scheduler/model/job.ts";
import type { ActionResult, Redone, WireJob } from "../../contract/wire.ts";
import { post, refresh, Refused } from "./live.ts";

type Action = "Cancel" | "Hold" | "Release" | "Redo";

export interface Order {
  readonly action: Action;
  readonly job: WireJob;
}

const OFFERED: Partial<Record<JobState, readonly Action[]>> = {
  Running: ["Cancel"],
  Queued: ["Hold", "Cancel"],
  Hold: ["Release", "Cancel"],
};
const DONE = { Cancel: "Cancelled", Hold: "Held", Release: "Released" };
const OUTCOME_MS = 8000;

export const PlaceOrder = createContext<(order: Order) => void>(() => {});

/** Returns what to tell the user. */
async function carryOut({ action, job: { id } }: Order): Promise<string> {
  try {
    if (action === "Redo") {
      const [copy] = await post<Redone[]>("/jobs/redo", { ids: [id] });
      return `Submitted job ${id} again as job ${copy.id}.`;
    }
    const request = { action: action.toLowerCase(), ids: [id] };
    const [{ error, after }] = await post<ActionResult[]>("/jobs/actions", request);
    return error ?? `${after === "Running" ? "Stopping" : DONE[action]} job ${id}.`;
  } catch (error) {
    if (error instanceof Refused) return error.message;
    return `gflowd did not answer. Look at job ${id} before you try again.`;
  } finally {
    refresh();
  }
}

export function Actions({ job }: { job: WireJob }): VNode {
  const place = useContext(PlaceOrder);
  return (
    <span class="actions">
      {(OFFERED[job.state] ?? ["Redo"] as const).map((action, position) => (
        <button
          key={position}
          type="button"
          aria-label={`${action} job ${job.id}`}
          onClick={() => place({ action, job })}
        >
          {action}
        </button>
      ))}
    </span>
  );
}

/** Carries out each new order, and says what came of it. */
export function OrderDesk({ order }: { order?: Order }): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const [outcome, setOutcome] = useState("");
  const go = (): void => {
    dialog.current!.close();
    carryOut(order!).then(setOutcome);
  };
  useLayoutEffect(() => {
    if (order?.action === "Cancel" || order?.action === "Redo") dialog.current!.showModal();
    else if (order) go();
  }, [order]);
  useEffect(() => {
    const timer = setTimeout(() => setOutcome(""), OUTCOME_MS);
    return () => clearTimeout(timer);
  }, [outcome]);
  const cancels = order?.action === "Cancel";
  return (
    <>
      <dialog ref={dialog} class="panel" aria-labelledby="question">
        <h2 id="question">{order?.action} job {order?.job.id}?</h2>
        <p>
          <bdi>{order?.job.run_name}</bdi> of {order?.job.submitted_by} {cancels
            ? "will end, and jobs that depend on it may be cancelled too."
            : "will run again as a new job, and may overwrite what it wrote."}
        </p>
        <div class="actions">
          <button type="button" onClick={() => dialog.current!.close()}>Go back</button>
          <button type="button" class={cancels ? "danger" : "primary"} onClick={go}>
            {order?.action} the job
          </button>
        </div>
      </dialog>
      <p class="outcome" role="status">{outcome}</p>
    </>
  );
}
