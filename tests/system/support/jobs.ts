/** Jobs and look-ups that several tests of the units share. */

/** Runs until the file `NAME.open` is in its directory. */
export const gated = (name) => `'until [ -e ${name}.open ]; do sleep 0.1; done'`;

export function mainPid(machine) {
  return machine.run("systemctl show --value --property=MainPID gflowd");
}

/** Until logind has finished with the user, which includes its removal of IPC objects. */
export async function loggedOut(machine, user) {
  await machine.waitFor(`! loginctl show-user ${user} >/dev/null 2>&1`);
}

/** logind then acts on a logout at once, and not after 10 s. */
export async function configureLogind(machine, ...settings) {
  const text = ["[Login]", "UserStopDelaySec=0", ...settings, ""].join("\n");
  await machine.put("/etc/systemd/logind.conf.d/lab.conf", text);
  await machine.run("systemctl restart systemd-logind");
}
