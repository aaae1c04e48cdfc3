#!/bin/bash
# arm64.sh ROOT COMMAND...: runs the command in an arm64 Debian tree, under qemu's user emulation.
# Start it in new user, mount, pid and network namespaces, which then have a binfmt_misc of their own.
set -e
root=$1
shift
mount -t binfmt_misc none "$root/mnt"
elf='\x7fELF\x02\x01\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00\x02\x00\xb7\x00'
mask='\xff\xff\xff\xff\xff\xff\xff\x00\xff\xff\xff\xff\xff\xff\xff\xff\xfe\xff\xff\xff'
printf %s ":arm64:M::$elf:$mask:$(command -v qemu-aarch64-static):F" >"$root/mnt/register"
mount -t proc none "$root/proc"
mount --rbind /dev "$root/dev"
ip link set lo up
exec chroot "$root" /usr/bin/env -i HOME=/root PATH=/root/bin:/usr/bin:/bin "$@"
