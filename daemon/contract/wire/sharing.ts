/** Reservations and quotas. */

import type { Limits } from "../../../scheduler/model/quota.ts";
import type { ReservationStatus } from "../../../scheduler/model/reservation.ts";
import type { WireDuration, WireTime } from "./time.ts";

export interface WireReservation {
  readonly id: number;
  readonly user: string;
  readonly gpu_spec: { readonly count: number } | { readonly indices: readonly number[] };
  readonly start_time: WireTime;
  readonly duration: WireDuration;
  readonly status: ReservationStatus;
  readonly created_at: WireTime;
  readonly cancelled_at: WireTime | null;
}

export const QUOTA_SCOPES = ["user", "project", "default_user", "default_project"] as const;

export interface WireQuota {
  readonly scope: typeof QUOTA_SCOPES[number];
  readonly name: string;
  readonly limits: Limits;
  readonly running_jobs: number;
  readonly running_gpus: number;
  readonly queued_jobs: number;
}
