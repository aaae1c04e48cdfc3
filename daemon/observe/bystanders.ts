/** The processes on a GPU that are no reason to keep jobs off it. */

import { type GpuProcess, SMALL_PROCESS_MB } from "../../gpu/reading.ts";
import { lastPart } from "../contract/paths.ts";
import { nameMatcher } from "../contract/text/name-pattern.ts";

/** Always on a desktop's GPU, whatever their size. */
const COMPOSITORS = (
  "Xorg Xwayland gnome-shell gnome-remote-desktop-daemon kwin kwin_wayland kwin_x11 plasmashell " +
  "mutter cinnamon xfwm4 picom sway Hyprland niri weston cosmic-comp"
).split(" ");

/** For a driver that does not say which processes draw. */
const DESKTOP_PROGRAMS = (
  "chrome chromium chromium-browser firefox firefox-bin firefox-esr brave msedge code electron " +
  "slack zoom nautilus ptyxis kgx gnome-terminal-server gnome-control-center gnome-text-editor " +
  "konsole alacritty kitty ghostty wezterm-gui cosmic-term cosmic-files snapd-desktop-integration"
).split(" ");

export interface IgnoreRules {
  /** Names, or patterns of them. */
  readonly names: readonly string[];
  readonly belowMb: number;
}

/** The driver gives a path, which may have arguments after it. */
const programOf = ({ name }: GpuProcess): string => lastPart(name.split(" ")[0]);

export function isMpsServer(process: GpuProcess): boolean {
  return programOf(process) === "nvidia-cuda-mps-server";
}

export function bystanderTest({ names, belowMb }: IgnoreRules): (process: GpuProcess) => boolean {
  const matchers = names.map(nameMatcher);
  return (process) => {
    const { name, usedMb, hasGraphics } = process;
    const program = programOf(process);
    if (COMPOSITORS.includes(program) || (usedMb ?? Infinity) < belowMb) return true;
    if (matchers.some((matches) => matches(program) || matches(name))) return true;
    const isDesktops = hasGraphics === true || DESKTOP_PROGRAMS.includes(program);
    return isDesktops && (usedMb ?? 0) <= SMALL_PROCESS_MB;
  };
}
