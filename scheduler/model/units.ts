/** Quantities as gflow writes them for people. */

/** `512M`, `2G`, `1.5G`. */
export function formatMemory(mb: number): string {
  return mb < 1024 ? `${Math.round(mb)}M` : `${Number((mb / 1024).toFixed(1))}G`;
}

/** `HH:MM:SS`; the hours may pass 99. */
export function formatDuration(seconds: number): string {
  const whole = Math.max(0, Math.floor(seconds));
  return [Math.floor(whole / 3600), Math.floor(whole / 60) % 60, whole % 60]
    .map((part) => String(part).padStart(2, "0")).join(":");
}

/** `1 GPU`, `2 GPUs`. */
export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}
