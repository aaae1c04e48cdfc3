/**
 * The test machine with a kernel of its own, under qemu's software emulation. `kill` cuts its power.
 * gflow's programs are installed in it already, but not the service.
 */

import { setTimeout as sleep } from "node:timers/promises";
import { mustRun } from "../../../scripts/run.ts";
import { Machine } from "./machine.ts";

export const MEMORY_MB = 1536;

// Without norandmaps, qemu translates each program anew at every start, and the copies pile up.
const KERNEL_OPTIONS = "root=/dev/vda rw console=ttyS0 mitigations=off norandmaps quiet " +
  "systemd.default_timeout_start_sec=600 systemd.default_device_timeout_sec=600";
const QEMU = [
  "qemu-system-x86_64 -accel tcg,tb-size=1024 -cpu max -smp 1 -nic none",
  `-m ${MEMORY_MB} -nodefaults -display none -no-reboot -serial stdio`,
  `-kernel vmlinuz -initrd initrd.img -append "${KERNEL_OPTIONS}"`,
  // The host need not sync: what the guest has written to its disk survives the kill of qemu.
  "-drive file=root.img,format=raw,if=virtio,cache=unsafe -device virtio-rng-pci",
  "-chardev socket,id=lab,path=shared/control.sock,server=on,wait=off",
  "-device virtio-serial-pci -device virtserialport,chardev=lab,name=lab",
].join(" ");

export class VirtualMachine extends Machine {
  static override needs = ["root", "mmdebstrap", "qemu-system-x86_64", "mke2fs"];

  override seconds = 900;

  override async create() {
    await super.create();
    // Under emulation, unpacking gflow would take longer than the boot.
    const pack = `"$GFLOW_TEST_EXECUTABLE" install --prefix root/usr/local
      cp root/boot/vmlinuz-* vmlinuz
      cp root/boot/initrd.img-* initrd.img
      mke2fs -q -t ext4 -d root root.img 4G`;
    await mustRun(this.withFiles("bash", "-ec", pack));
  }

  /** Each look starts several programs, and would take the one core from what it waits for. */
  override eventually(what, probe) {
    return super.eventually(what, async () => await probe() || await sleep(1000));
  }

  override bootCommand() {
    return ["bash", "-c", `${QEMU} </dev/null & cat <&0 & wait -n; kill -KILL $(jobs -p); wait`];
  }
}
