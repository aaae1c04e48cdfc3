# shellcheck shell=bash
# Runs one job and reports on it. It needs no daemon, so the job outlives any.
#
#   bash -p runner.sh SPOOL/ID
#
# SPOOL/ID.launch says what to run, and SPOOL/ID.status takes the report; spool.ts describes both.

LC_ALL=C
launch=$1.launch status=$1.status
mapfile -d '' -t fields 2>/dev/null <"$launch" || exit
declare -A job
variables=() words=()
for field in "${fields[@]}"; do
  case $field in
    variable=*) variables+=("${field:9}") ;;
    word=*) words+=("${field:5}") ;;
    *=*) job[${field%%=*}]=${field#*=} ;;
  esac
done
mode=${job[mode]} log=${job[log]} link=${job[logLink]}
[[ $mode ]] || exit

report() { printf '%s\n' "$*" 2>/dev/null >>"$status"; }

# Prints nothing; leaves the rest of the first status line that starts with $1 in REPLY.
reported() {
  local word
  while read -r word REPLY; do [[ $word == "$1" ]] && return; done 2>/dev/null <"$status"
  return 1
}

# Signals to the process group are for the payload. Unlike an ignored signal, a trapped one is back
# at its default in a child. SIGHUP, from a killed tmux session, is left to end this shell, since
# only then does the kernel pass it on.
trap 'interrupted=1' INT
trap : TERM QUIT USR1 USR2

# The first claim in the file wins, which makes a repeated launch harmless.
read -ra stat </proc/$$/stat
report claim $$ "${stat[21]}"
reported claim && [[ $REPLY == "$$ "* && -e $launch ]] || exit
trap 'report hangup' EXIT

[[ $mode == process ]] && exec >>"$log" 2>&1

# A file in that place is the log of a personal daemon's job, and stays.
if [[ $link && (-L $link || ! -e $link) ]]; then
  [[ -d ${link%/*} ]] || command -p mkdir -p -- "${link%/*}"
  command -p ln -sfn -- "$log" "$link"
fi 2>/dev/null

run_payload() {
  local i names=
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
  [[ $mode == process || $mode == attached ]] ||
    names+=" TMUX=\${TMUX} TMUX_PANE=\${TMUX_PANE} TERM=\${TERM}"
  [[ $interrupted ]] && exit 130
  exec /usr/bin/env -i -S "--$names" "${words[@]}" 2>&3 3>&-
}

leave() {
  [[ $mode == keep ]] || exit
  trap - INT TERM QUIT USR1 USR2
  report left
  # The pause lets tmux pass the last output on before the log is closed.
  read -rt 0.2
  "${job[tmux]}" pipe-pane -t "$TMUX_PANE"
  printf '\n[gflow: the job ended with exit code %s. This shell is not part of it.]\n' "$code"
  exec "${SHELL:-/bin/sh}" -l
}

if cd -- "${job[directory]}" 2>/dev/null; then
  # This shell's own remarks, such as "Killed", stay out of the log.
  { (run_payload); } 3>&2 2>/dev/null
  code=$?
else
  printf 'gflow: cannot enter the working directory %s\n' "${job[directory]}" >&2
  report error "its working directory cannot be entered"
  code=1
fi

trap - EXIT
trap leave USR1
[[ $EPOCHREALTIME ]] || printf -v EPOCHREALTIME '%(%s)T' -1
report exit "$code" "$EPOCHREALTIME"
[[ $mode == process ]] && exit
[[ $mode == attached ]] && exit "$code"

# When this shell goes, so does the terminal, and with it a checkpoint that a child is still saving.
# The daemon sends SIGUSR1 once the last process has gone; without a daemon, give up soon.
SECONDS=0
until ((SECONDS > ${job[lingerSecs]})); do
  read -rt 1
  reported stopping || break
done
leave
