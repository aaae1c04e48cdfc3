/** Shortcuts. Everything can also be reached with Tab. */

import { linkBack } from "./address.ts";

function stepThroughJobs(by: number): void {
  const links = [...document.querySelectorAll<HTMLElement>("tbody a.job")];
  const at = links.findIndex((link) => link.closest("tr")!.contains(document.activeElement));
  links[Math.max(0, at + by)]?.focus();
}

export function onKey(event: KeyboardEvent): void {
  const { key, ctrlKey, metaKey, altKey } = event;
  if (ctrlKey || metaKey || altKey || document.querySelector("dialog[open]")) return;
  const search = document.querySelector<HTMLElement>("input[type=search]");
  if (event.target instanceof HTMLSelectElement && key !== "Escape") return;
  if (event.target === search) {
    if (key !== "ArrowDown" && key !== "Enter") return;
    stepThroughJobs(1);
  } else if (key === "/") search?.focus();
  else if (key === "j" || key === "k") stepThroughJobs(key === "j" ? 1 : -1);
  else if (key === "Escape") location.hash = linkBack();
  else return;
  event.preventDefault();
}
