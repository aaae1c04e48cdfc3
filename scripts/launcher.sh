#!/bin/bash -p
# gflow, a job scheduler for one GPU machine. This short script is followed by an archive of Deno
# and gflow's code, which it unpacks on first use. Install with: ./gflow install

gflow_name=.gflow-@ID@ gflow_file=$0
[[ $gflow_file == /* ]] || gflow_file=$PWD/$gflow_file

# Whoever can write to a folder could replace this file too, so what is unpacked there is as safe.
# That is not so in a shared, sticky folder such as /tmp.
gflow_at() { gflow_home=$1/$gflow_name; [[ ! -k $1 && -x $gflow_home/deno ]]; }

gflow_unpack() (
  umask 022
  [[ ! -k $1 ]] && mkdir -p -- "$1" && temporary=$(mktemp -d -- "$1/$gflow_name.XXXXXX") || exit
  trap 'rm -rf -- "$temporary"' EXIT
  tail -c +@START@ -- "$gflow_file" | GZIP= TAR_OPTIONS= tar -xzo -C "$temporary" || exit
  chmod 755 -- "$temporary"
  # Of several first uses at once, one wins here and the others take its copy.
  mv -T -- "$temporary" "$1/$gflow_name"
)

gflow_find() {
  local PATH=$PATH:/usr/bin:/bin place places
  gflow_file=$(readlink -f -- "$gflow_file")
  places=("${gflow_file%/*}")
  [[ $XDG_CACHE_HOME == /* ]] && places+=("$XDG_CACHE_HOME/gflow")
  [[ $HOME == /* ]] && places+=("$HOME/.cache/gflow")
  for place in "${places[@]}"; do gflow_at "$place" && return; done
  if [[ $HOSTTYPE != @ARCH@ ]]; then
    echo "Error: This gflow is for @ARCH@, and this machine is $HOSTTYPE. Download the file for $HOSTTYPE." >&2
    exit 1
  fi
  for place in "${places[@]}"; do
    gflow_unpack "$place" 2>/dev/null
    gflow_at "$place" && return
  done
  echo "Error: gflow cannot unpack itself. It needs tar, gzip, and 100 MB on a disk that is not noexec, in one of: ${places[*]}" >&2
  exit 1
}

gflow_at "${gflow_file%/*}" || gflow_find

# Deno reserves far more memory than it uses, and crashes if it may not. A soft limit is raised for
# Deno alone: jobs and their steps get the caller's. After the limit's option and its line in
# /proc come two sizes in MB: what Deno cannot start with, and what is always enough.
gflow_make_room() {
  local soft hard
  [[ $gflow_limits =~ Max\ $2\ +([0-9]+)\ +([0-9]+|unlimited) ]] || return
  soft=${BASH_REMATCH[1]} hard=${BASH_REMATCH[2]}
  ulimit -S "-$1" hard
  export "GFLOW_LAUNCH_LIMIT_$1=$soft"
  [[ $hard == unlimited ]] || ((hard >> 20 >= $4)) && return
  local text="the hard limit ulimit -$1 is $((hard >> 20)) MB, and it needs $4 MB, which it reserves but does not use."
  text+=" Use ulimit -S -$1 in place of ulimit -$1, or raise the limit in /etc/security/limits.conf."
  if ((hard >> 20 > $3)); then
    echo "Warning: gflow may crash as it starts: $text" >&2
  else
    echo "Error: gflow cannot start: $text" >&2
    exit 1
  fi
}

unset GFLOW_LAUNCH_LIMIT_v GFLOW_LAUNCH_LIMIT_d
IFS= read -r -d '' gflow_limits </proc/self/limits
gflow_make_room v 'address space' 33500 51200
gflow_make_room d 'data size' 600 1024

# What would change Deno is set aside, and given back to jobs. daemon/contract/self.ts reads these.
for gflow_variable in "${!DENO_@}" "${!NODE_@}" "${!OTEL_@}"; do
  export "GFLOW_LAUNCH_HIDDEN_$gflow_variable=${!gflow_variable}"
  unset "$gflow_variable"
done
[[ . -ef $PWD ]] || { cd / && export GFLOW_LAUNCH_LOST_FOLDER=1; }

# DENO_DIR cannot be created, so Deno keeps no cache, and no database in a home folder on NFS.
# On a terminal it would complain of that, but for DENO_LOG. build.ts explains the flag for V8.
GFLOW_LAUNCH_NAME=$0 GFLOW_LAUNCH_FILE=$gflow_file DENO_DIR=/dev/null/none \
  DENO_NO_UPDATE_CHECK=1 DENO_NO_PACKAGE_JSON=1 DENO_LOG=error,deno::cache=off \
  exec "$gflow_home/deno" run -A -q --no-config --no-lock --no-npm --no-remote --no-code-cache \
  --v8-flags=--max-semi-space-size=8 "$gflow_home/app/main.js" "$@"
exit
