# shellcheck shell=bash
# Runs one job and reports on it. It needs no daemon, so the job outlives any.
#
#   bash -p runner.sh SPOOL/ID
#
# SPOOL/ID.launch says what to run, and SPOOL/ID.status takes the report; spool.ts describes both.

LC_ALL=C
launch=$1.launch
# By descriptor: if this launch is given up, the next one has a new file, which this one never sees.
{ exec 8<"$1.status" 7>>/proc/self/fd/8; } 2>/dev/null || exit
mapfile -d '' -t fields 2>/dev/null <"$launch" || exit
declare -A job
variables=() words=() limits=() check=()
for field in "${fields[@]}"; do
  case $field in
    variable=*) variables+=("${field:9}") ;;
    word=*) words+=("${field:5}") ;;
    limit=*) limits+=("${field:6}") ;;
    check=*) check+=("${field:6}") ;;
    *=*) job[${field%%=*}]=${field#*=} ;;
  esac
done
[[ ${job[mode]} ]] || exit

report() { printf '%s\n' "$*" 2>/dev/null >&7; }

# The first claim in the file wins, which makes a repeated launch harmless.
claim() {
  local stat word pid
  read -ra stat </proc/$$/stat
  report claim $$ "${stat[21]}"
  while read -r word pid _; do [[ $word == claim ]] && break; done <&8
  [[ $word == claim && $pid == "$$" && -e $launch ]]
}

# Only the daemon may move a process into the job's cgroup. A claim before that is its refusal.
await_admission() {
  local word
  report outside $$
  while [[ -e $launch && ! $interrupted ]]; do
    while read -r word _; do
      [[ $word == admitted ]] && return 0
      [[ $word == claim ]] && return 1
    done <&8
    command -p sleep 0.01
  done
  return 1
}

# A file in that place is the log of a personal daemon's job, and stays.
link_log() {
  [[ ${job[logLink]} ]] || return
  # shellcheck disable=SC2016
  local steps='[ -L "$2" ] || [ ! -e "$2" ] || exit
    [ -d "${2%/*}" ] || mkdir -p -- "${2%/*}"
    exec ln -sfn -- "$1" "$2"'
  # The home directory can hang while the job's own directory is fine.
  { command -p timeout -s KILL 5 /bin/sh -c "$steps" sh "${job[log]}" "${job[logLink]}"; } 2>/dev/null
  (($? == 137)) || return
  printf '[gflow: %s does not answer, so it has no link to this log.]\n' "${job[logLink]%/*}" >&2
}

# These may have belonged to a login that has ended since the job was submitted.
replace_lost_directories() {
  local i name old new
  for i in "${!variables[@]}"; do
    [[ ${variables[i]} == @(TMPDIR|XDG_RUNTIME_DIR)=/* ]] || continue
    name=${variables[i]%%=*} old=${variables[i]#*=}
    [[ -d $old && -w $old ]] && continue
    if [[ $name == TMPDIR ]]; then
      new=${job[scratch]:-/tmp}
    else
      runtime_directory=$(command -p mktemp -d /tmp/gflow-runtime.XXXXXXXX) || continue
      new=$runtime_directory
    fi
    variables[i]=$name=$new
    printf '[gflow: %s=%s is gone or cannot be written, so this job has %s=%s.]\n' \
      "$name" "$old" "$name" "$new" >&2
  done
}

make_scratch() {
  local complaint
  if ! complaint=$(command -p mkdir -m 700 -- "${job[scratch]}" 2>&1); then
    report error "its scratch directory cannot be made in ${job[scratch]%/*}: ${complaint##*: }"
    return 1
  fi
  trap 'command -p rmdir -- "${job[scratch]}"' EXIT
  # systemd-tmpfiles removes old files from /tmp, but not from a directory that is locked.
  { exec 6<"${job[scratch]}" && command -p flock -sn 6; } 2>/dev/null || :
}

# Without a marker nothing tells when the job's last process has gone, so the daemon does it.
remove_scratch() {
  [[ ${job[scratch]} && $(ulimit -H -x) == unlimited ]] || return
  trap '' HUP INT QUIT TERM USR1 USR2
  "$BASH" -p "${0%/*}/scratch.sh" "${job[scratch]%.*}" "${job[marker]}" \
    </dev/null &>/dev/null 7>&- 8<&- &
}

run_payload() {
  local i limit names=
  # A limit that Linux no longer uses marks every descendant, whatever it does to its session or
  # environment.
  ulimit -S -x "${job[marker]}"
  [[ ${job[cgroup]} ]] && echo 0 >"${job[cgroup]}"
  umask "${job[umask]}"
  # env fills in ${E0}... before it clears the environment. So the job gets exactly its variables,
  # even those that bash cannot set, and no value is ever on a command line.
  for i in "${!variables[@]}"; do
    export "E$i=${variables[i]}"
    names+=" \${E$i}"
  done
  for limit in "${limits[@]}"; do
    ulimit -S "-${limit%%:*}" "${limit#*:}" || ulimit -S "-${limit%%:*}" hard
  done
  [[ ${job[noInput]} ]] && exec </dev/null
  [[ $interrupted ]] && exit $((128 + interrupted))
  exec /usr/bin/env -i -S "--$names" "${words[@]}" 2>&3 3>&- 6<&- 7>&- 8<&-
}

# Signals to the process group are for the payload. Unlike an ignored signal, a trapped one is back
# at its default in a child. SIGHUP, from a terminal that has gone, is left to end this shell.
trap 'interrupted=2' INT
trap 'interrupted=15' TERM
trap : QUIT USR1 USR2

# All that can fail comes before the claim, so that the job can then wait and start later.
# Without a relay, nothing stands between the job and its log.
[[ ${job[mode]} != process ]] || exec >>"${job[log]}" 2>&1 || exit
[[ ! ${job[needsAdmission]} ]] || await_admission || exit
[[ ! ${job[scratch]} ]] || make_scratch || exit
report entering
if ! cd -- "${job[directory]}" 2>/dev/null; then
  report error "its working directory cannot be entered"
  exit 1
fi
link_log
claim || exit

trap 'report hangup; remove_scratch' EXIT
replace_lost_directories
[[ ${job[notice]} ]] && printf '[gflow: %s]\n' "${job[notice]}" >&2
((${#check[@]})) && command -p env -i PATH="$PATH" "${check[@]}" 2>/dev/null >&7 </dev/null
# This shell's own remarks, such as "Killed", stay out of the log.
{ (run_payload); } 3>&2 2>/dev/null
code=$?

trap - EXIT
[[ $interrupted == 15 ]] && report terminated runner
[[ $runtime_directory ]] && command -p rm -rf -- "$runtime_directory"
[[ $EPOCHREALTIME ]] || printf -v EPOCHREALTIME '%(%s)T' -1
report exit "$code" "$EPOCHREALTIME"
remove_scratch
exit "$code"
