/** `GET /events`: the daemon's events as server-sent ones, under Rust gflow's names. */

import type { Job } from "../../scheduler/model/job.ts";
import { now } from "../os/clock.ts";
import { probableSignal } from "../contract/signals.ts";
import type { DaemonEvent } from "../engine/events.ts";
import type { App, Services } from "./context.ts";
import { Explainer } from "../report/explain.ts";

const KEEP_ALIVE_MS = 15_000;
/** A reader that is still this far behind when more comes is dropped. */
const MOST_BACKLOG_BYTES = 2 ** 20;

type Message = { readonly type: string } & Record<string, unknown>;

function messagesOf(event: DaemonEvent, explainer: Explainer): Message[] {
  const stateChange = (before: Job, job: Job): Message => ({
    type: "job_state_changed",
    job_id: job.id,
    old_state: before.status.state,
    new_state: job.status.state,
    reason: explainer.explain(job).reason ?? null,
  });
  switch (event.kind) {
    case "submitted":
    case "updated":
      return [{ type: `job_${event.kind}`, job_id: event.job.id }];
    case "started":
    case "held":
      return [stateChange(event.before, event.job)];
    case "released":
      return [stateChange(event.before, event.job), {
        type: "job_submitted",
        job_id: event.job.id,
      }];
    case "ended": {
      const { id: job_id, name, spec: { memoryMb }, status: { state, exitCode, gpuIds, reason } } =
        event.job;
      const ran = event.before.status.state === "Running";
      return [
        exitCode !== undefined &&
        {
          type: "job_execution_finished",
          job_id,
          exit_code: exitCode,
          signal: probableSignal(exitCode) ?? null,
        },
        ran && reason?.kind === "system" && exitCode === undefined &&
        { type: "zombie_job_detected", job_id },
        stateChange(event.before, event.job),
        state === "Timeout" ? { type: "job_timed_out", job_id, run_name: name } : {
          type: "job_completed",
          job_id,
          final_state: state,
          gpu_ids: gpuIds ?? null,
          memory_mb: memoryMb ?? null,
        },
        ran && memoryMb !== undefined &&
        { type: "memory_availability_changed", freed_mb: memoryMb },
      ].filter((message) => message !== false);
    }
    case "launch-failed":
      return [{ type: "job_launch_failed", job_id: event.job.id, problem: event.fault.problem }];
    case "idle":
      return [{
        type: "job_gpu_idle",
        job_id: event.job.id,
        gpu_ids: event.gpuIds,
        idle_secs: event.idleSecs,
      }];
    case "awaits-input":
      return [{ type: "job_awaits_input", job_id: event.job.id }];
    case "login-refused":
      return [{ type: "job_login_refused", job_id: event.job.id, cluster: event.job.spec.cluster }];
    case "card":
    case "card-override": {
      const type = event.kind === "card"
        ? "gpu_availability_changed"
        : "manual_gpu_override_changed";
      return [{ type, gpu_index: event.index, available: event.available }];
    }
    case "gpu-health": {
      const { index: gpu_index, uuid, fault: reason } = event;
      return [{ type: reason ? "gpu_failed" : "gpu_restored", gpu_index, uuid, reason }];
    }
    case "reserved":
    case "unreserved":
      return [{
        type: `reservation_${event.kind === "reserved" ? "created" : "cancelled"}`,
        reservation_id: event.reservation.id,
      }];
    case "online":
      return [{ type: "daemon_started" }];
  }
}

export function eventRoutes(app: App, { events, loop }: Services): void {
  const encoder = new TextEncoder();
  /** A turn's events are put into words once, however many listen. */
  const encoded = new WeakMap<readonly DaemonEvent[], Uint8Array>();
  function encode(batch: readonly DaemonEvent[]): Uint8Array {
    if (!encoded.has(batch)) {
      const explainer = new Explainer(loop.state, now());
      const messages = batch.flatMap((event) => messagesOf(event, explainer));
      encoded.set(
        batch,
        encoder.encode(
          messages.map((each) => `event: ${each.type}\ndata: ${JSON.stringify(each)}\n\n`).join(""),
        ),
      );
    }
    return encoded.get(batch)!;
  }

  app.get("/events", (call) => {
    const headers = {
      "content-type": "text/event-stream",
      "cache-control": "no-cache, no-transform",
    };
    // Nothing would ever read, or cancel, the body of an answer to HEAD.
    if (call.req.raw.method === "HEAD") return new Response(null, { headers });
    let finish = (): void => {};
    const stream = new ReadableStream<Uint8Array>({
      start(controller) {
        let timer: ReturnType<typeof setTimeout> | undefined;
        const send = (bytes: Uint8Array): void => {
          if (controller.desiredSize! < 0) {
            finish();
            controller.error(new Error("The reader is too slow"));
            return call.env.hangUp?.();
          }
          controller.enqueue(bytes);
          clearTimeout(timer);
          timer = setTimeout(() => send(encoder.encode(": keep-alive\n\n")), KEEP_ALIVE_MS);
        };
        const unsubscribe = events.subscribe((batch) => send(encode(batch)));
        finish = () => {
          clearTimeout(timer);
          unsubscribe();
        };
        send(encoder.encode("event: connected\ndata: {}\n\n"));
      },
      cancel: () => finish(),
    }, new ByteLengthQueuingStrategy({ highWaterMark: MOST_BACKLOG_BYTES }));
    return new Response(stream, { headers });
  });
}
