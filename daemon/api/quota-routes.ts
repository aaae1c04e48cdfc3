/** Routes for quotas. */

import * as v from "valibot";
import { overrideQuota } from "../../scheduler/events/controls.ts";
import type { Quotas, Scope, Subject } from "../../scheduler/model/quota.ts";
import { limitsOf } from "../../scheduler/policy/quotas.ts";
import { requireAdmin } from "../access/permissions.ts";
import { Rejection } from "../access/rejection.ts";
import { MAX_NAME_CHARS } from "../contract/limits.ts";
import {
  QUOTA_SCOPES,
  type QuotaChange,
  type QuotaList,
  type WireQuota,
} from "../contract/wire.ts";
import { count } from "../contract/wire/values.ts";
import type { App, Services } from "./context.ts";
import { readBody } from "./request.ts";

const limit = v.nullish(count);
export const quotaInput = v.object({
  scope: v.picklist(QUOTA_SCOPES),
  name: v.nullish(v.string()),
  limits: v.object({ max_running_jobs: limit, max_running_gpus: limit, max_queued_jobs: limit }),
});

function scopeOf(given: string | undefined): WireQuota["scope"] {
  const scope = QUOTA_SCOPES.find((each) => each === given);
  if (!scope) throw new Rejection(400, `scope must be one of ${QUOTA_SCOPES.join(", ")}`);
  return scope;
}

function subjectOf(wireScope: WireQuota["scope"], given: string | null | undefined): Subject {
  const scope = wireScope.replace("default_", "") as Scope;
  if (scope !== wireScope) return { scope };
  const name = given?.trim().toWellFormed();
  if (!name || name === "__proto__" || name.length > MAX_NAME_CHARS) {
    throw new Rejection(400, `A ${scope} quota needs the ${scope}'s name`);
  }
  return { scope, name };
}

export function quotaRoutes(app: App, { loop, loop: { state } }: Services): void {
  const overrides = (): Quotas => state.settings.quotas ?? {};

  function row({ scope, name }: Subject): WireQuota {
    const use = name === undefined ? undefined : state.jobs.quotaUse.of({ scope, name });
    return {
      scope: name === undefined ? `default_${scope}` : scope,
      name: name ?? "",
      limits: limitsOf(state, { scope, name }),
      running_jobs: use?.runningJobs ?? 0,
      running_gpus: use?.runningGpus ?? 0,
      queued_jobs: use?.queuedJobs ?? 0,
    };
  }

  app.get("/quotas", (call) => {
    const scopes = ["user", "project"] as const;
    const named = scopes.flatMap((scope) => {
      const limited = [state.policy.quotas, state.settings.quotas].flatMap((each) =>
        Object.keys(each?.[`${scope}s`] ?? {})
      );
      return [...new Set([...limited, ...state.jobs.quotaUse.names(scope)])].sort().map((name) => ({
        scope,
        name,
      }));
    });
    return call.json(
      {
        quotas: [...named, ...scopes.map((scope) => ({ scope }))].map(row),
        overrides: overrides(),
      } satisfies QuotaList,
    );
  });

  app.put("/quotas", async (call) => {
    requireAdmin(call.var.caller, "set a quota");
    const { scope, name, limits } = await readBody(call, quotaInput);
    const subject = subjectOf(scope, name);
    const given = Object.entries(limits).filter(([, most]) => typeof most === "number");
    if (given.length === 0) throw new Rejection(400, "Give at least one limit");
    await loop.send((step) => overrideQuota(step, subject, Object.fromEntries(given)));
    return call.json(
      { scope, name: subject.name ?? null, overrides: overrides() } satisfies QuotaChange,
    );
  });

  app.delete("/quotas", async (call) => {
    requireAdmin(call.var.caller, "remove a quota");
    const scope = scopeOf(call.req.query("scope"));
    const subject = subjectOf(scope, call.req.query("name"));
    if (!await loop.send((step) => overrideQuota(step, subject, undefined))) {
      throw new Rejection(
        404,
        "There is no matching quota override. One in the config file is removed there.",
      );
    }
    return call.json(
      {
        scope,
        name: subject.name ?? null,
        removed: true,
        overrides: overrides(),
      } satisfies QuotaChange,
    );
  });
}
