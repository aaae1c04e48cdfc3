/** sinfo: shows the machine as Slurm shows a cluster. */

import { nodeName } from "../../../daemon/contract/slurm-names.ts";
import { openClient } from "../../shared/client/client.ts";
import { type AnyCommand, examples, finishProgram } from "../../shared/parse/command.ts";
import { print } from "../../shared/terminal/output.ts";
import { CLUSTER } from "../jobs.ts";
import { parseFormat, parseLongFormat, printRows } from "../layout.ts";
import { fetchNode } from "../node.ts";
import { acceptClusters, commaList, isAmong, newSlurmProgram } from "../program.ts";
import { dateLine } from "../words.ts";
import { FIELDS, FIELDS_WITHOUT_NODE, NODE_STATES } from "./fields.ts";

function presetFormat(options: { Node?: true; long?: true; summarize?: true }): string {
  if (options.summarize) return "%#P %.5a %.10l %.16F %N";
  if (options.Node) {
    return options.long
      ? "%#N  %.6D %#P %.11T %4c %.8z %.6m %.8d %.6w %.8f %20E"
      : "%#N  %.6D %#P %6t";
  }
  if (options.long) return "%#P %.5a %.10l %.10s %.4r %.8h %.10g %.6D %.11T %N";
  return Deno.env.get("SINFO_FORMAT") || "%#P %.5a %.10l %.6D %.6t %N";
}

export function program(): AnyCommand {
  const sinfo = newSlurmProgram("sinfo", "Show this machine as Slurm's sinfo shows a cluster.")
    .option("-N, --Node", "a line for the node, not for the partition")
    .option("-l, --long", "show more")
    .option("-s, --summarize", "count the nodes by state")
    .option("-h, --noheader", "leave the header out")
    .option("-o, --format <format>", "fields by letter, such as '%N %G %t'")
    .option("-O, --Format <fields>", "fields by name, such as NodeList,Gres:40,GresUsed:40")
    .option("-t, --states <states>", "only if the node is idle, mix, alloc or drain", commaList)
    .option("-n, --nodes <names>", "only if the node is one of these", commaList)
    .option("-p, --partition <names>", "changes nothing: every partition is this machine")
    .option("-a, --all", "changes nothing: no partition is hidden");
  acceptClusters(sinfo, "--hide", "--noconvert", "-e, --exact", "-r, --responding");
  sinfo.action(async (options) => {
    const node = await fetchNode(await openClient(sinfo));
    const states = options.states?.map((state) => state.toLowerCase());
    const words = ["all", node.state, NODE_STATES[node.state], node.paused ? "drain" : null];
    const isShown = isAmong(options.nodes, nodeName()) &&
      words.some((word) => isAmong(states, word));
    const fields = isShown ? FIELDS : FIELDS_WITHOUT_NODE;
    const layout = options.Format
      ? parseLongFormat(options.Format, fields)
      : parseFormat(options.format ?? presetFormat(options), fields);
    if (options.long && !options.noheader) print(dateLine());
    if ("clusters" in options && !options.noheader) print(`CLUSTER: ${CLUSTER}`);
    printRows(layout, isShown || !options.Node ? [node] : [], !options.noheader);
  });
  examples(sinfo, ["sinfo", "sinfo -N -l", "sinfo -O NodeList,Gres:40,GresUsed:40"]);
  return finishProgram(sinfo);
}
