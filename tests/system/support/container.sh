# container.sh DIRECTORY: boots DIRECTORY/root with systemd as pid 1, in a cgroup of its own.
# It kills the container when standard input closes, so none is left if the tests die.
set -euo pipefail
directory=$1

hierarchy=$(findmnt --noheadings --first-only --types cgroup2 --output TARGET)
# By a relative path, since the mount below hides the absolute one.
cd "$hierarchy"
cgroup=${directory##*/}
mkdir "$cgroup" "$cgroup"/{machine,input}

clean_up() {
  echo 1 >"$cgroup/cgroup.kill"
  until grep -q 'populated 0' "$cgroup/cgroup.events"; do sleep 0.05; done
  find "$cgroup" -depth -type d -delete
}
trap clean_up EXIT

(
  echo "$BASHPID" >"$cgroup/machine/cgroup.procs"
  # A host with both versions of cgroups then looks like one with version 2 alone.
  mount --bind "$hierarchy" /sys/fs/cgroup
  mount -t tmpfs tmpfs /run
  SYSTEMD_NSPAWN_UNIFIED_HIERARCHY=1 exec systemd-nspawn --directory "$directory/root" --boot \
    --machine lab --private-network --register=no --keep-unit --link-journal=no \
    --resolv-conf=off --console=read-only --system-call-filter=bpf \
    --bind "$directory/shared:/run/host/lab"
) </dev/null &

(
  echo "$BASHPID" >"$cgroup/input/cgroup.procs"
  exec cat
) <&0 &

wait -n
