/** gflow doctor: prints each check's finding, and the fix for each problem. */

import type { Config } from "../../daemon/contract/config/schema.ts";
import { messageOf, unless } from "../../daemon/contract/errors.ts";
import { lockHolder } from "../../daemon/contract/lock.ts";
import { DataFolder } from "../../daemon/contract/paths.ts";
import type { Checkup, DaemonStatus, Finding, Info, WireJob } from "../../daemon/contract/wire.ts";
import { examine } from "../../daemon/doctor/examine.ts";
import { exists } from "../../daemon/doctor/machine.ts";
import type { Answers, NoCheckup, Patient } from "../../daemon/doctor/patient.ts";
import { ApiError, Client, DaemonUnreachable } from "../shared/client/client.ts";
import { configFilesOf, dataFolderOf, loadConfig } from "../shared/client/settings.ts";
import { printFindings } from "../shared/terminal/findings.ts";

const ANSWER_TIMEOUT_MS = 10_000;
/** The daemon gives up on its trial job before this. */
const CHECKUP_TIMEOUT_MS = 30_000;
const SYSTEM_UNIT = "/etc/systemd/system/gflowd.service";

interface ConfigChoice {
  readonly system?: boolean;
  readonly path?: string;
}

/** Adds the config's mistakes to `findings`. */
function readConfig(choice: ConfigChoice, findings: Finding[]): Promise<Config | undefined> {
  const fault = (level: Finding["level"]) => (error: unknown): undefined => {
    const text = messageOf(error);
    if (findings.some((each) => each.text === text)) return;
    const fix = `Edit the file, then run: ${choice.system ? "sudo " : ""}gflowd reload`;
    findings.push({ topic: "config", level, text, fix });
  };
  return loadConfig({ ...choice, warn: fault("warning") }).catch(fault("problem"));
}

async function askForCheckup({ config }: Client): Promise<Answers["checkup"]> {
  const client = new Client(config, { timeoutMs: CHECKUP_TIMEOUT_MS, quiet: true });
  return await client.post<Checkup>("/doctor", { directory: Deno.cwd() }).then(
    ({ findings }) => findings,
    (error): NoCheckup => ({
      status: error instanceof ApiError ? error.status : undefined,
      message: messageOf(error),
    }),
  );
}

async function ask(client: Client): Promise<Pick<Patient, "answers" | "silence">> {
  try {
    const status = await client.get<DaemonStatus>("/status");
    const info = await client.get<Info>("/info");
    const running = await client.get<WireJob[]>("/jobs", { state: "Running" }).catch(messageOf);
    return { answers: { status, info, running, checkup: await askForCheckup(client) } };
  } catch (error) {
    return error instanceof DaemonUnreachable ? {} : { silence: messageOf(error) };
  }
}

const isReadable = (path: string): boolean =>
  !exists(path) || unless(["EACCES"], () => Deno.readFileSync(path)) !== undefined;

/** Works out which daemon the caller's commands go to, or would if it ran. */
async function findPatient(path: string | undefined, findings: Finding[]): Promise<Patient> {
  const ownConfig = await readConfig({ path }, findings);
  const client = new Client(ownConfig, { timeoutMs: ANSWER_TIMEOUT_MS, quiet: true });
  const { answers, silence } = await ask(client);
  const status = answers?.status;
  const hasSystemDaemon = exists(client.routes.sockets.of(0)) || exists(SYSTEM_UNIT);
  const system = status?.system ?? (hasSystemDaemon && !lockHolder(client.folder));
  const known = { answers, silence, hasSystemDaemon };

  if (!system) {
    const folder = status ? new DataFolder(status.data_dir) : client.folder;
    const canSeeFolder = folder.path === client.folder.path ||
      lockHolder(folder)?.pid === status?.pid;
    const configFiles = configFilesOf({ path });
    return { ...known, config: ownConfig, configFiles, folder, canSeeFolder };
  }
  const flag = status?.flags.find((word) => word.startsWith("--config="));
  const choice = { system, path: status ? flag?.slice("--config=".length) : path };
  const configFiles = configFilesOf(choice);
  const canReadConfig = hasSystemDaemon && configFiles.every(isReadable);
  const config = canReadConfig ? await readConfig(choice, findings) : undefined;
  const folder = status ? new DataFolder(status.data_dir, true) : dataFolderOf(config, true);
  const canSeeFolder = hasSystemDaemon && Deno.uid() === 0;
  return { ...known, config, configFiles, folder, canSeeFolder };
}

export async function doctor(path: string | undefined): Promise<void> {
  const findings: Finding[] = [];
  const patient = await findPatient(path, findings);
  findings.push(...await examine(patient));
  printFindings(findings);
}
