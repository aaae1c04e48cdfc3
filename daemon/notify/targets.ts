/** Makes the targets that the config names. One that is set up wrongly does not stop the others. */

import type { Config } from "../contract/config/schema.ts";
import { UserError } from "../contract/errors.ts";
import { Mailer } from "./mail.ts";
import { Webhook } from "./webhook.ts";

export interface Targets {
  readonly hooks: Webhook[];
  readonly mailers: Mailer[];
  /** Why each of the others was left out. */
  readonly faults: string[];
}

export function targetsOf({ enabled, webhooks, emails }: Config["notifications"]): Targets {
  const faults: string[] = [];
  if (!enabled) return { hooks: [], mailers: [], faults };
  const usable = <T>(make: () => T): T[] => {
    try {
      return [make()];
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      faults.push(error.message);
      return [];
    }
  };
  const hooks = webhooks.flatMap((config, n) => usable(() => new Webhook(config, n)));
  const mailers = emails.flatMap((config, n) => usable(() => new Mailer(config, n)));
  return { hooks, mailers, faults };
}
