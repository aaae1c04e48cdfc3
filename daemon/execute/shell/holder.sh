# shellcheck shell=sh
# Keeps a job's tmux pane open, while relay.pl shows the job in it.
#
#   sh holder.sh SPOOL/ID [DIRECTORY]
#
# The relay kills it at the job's end. With DIRECTORY, it becomes a shell there on SIGUSR1 instead.

base=$1 directory=$2 ended=

# A launch that is made again has a new status file.
command exec 3<"$base.status"
is_current() { [ "$(stat -Lc %i "$base.status" 2>&1)" = "$(stat -Lc %i /proc/$$/fd/3 2>&1)" ]; }

# At a logout systemd sends SIGTERM and then SIGHUP. Killing the session sends only SIGHUP.
trap '[ -e "$base.status" ] && echo unshown >>"$base.status"; exit' TERM
trap 'ended=hangup' HUP
trap 'ended=job' USR1

# A pane that no relay has taken closes by itself.
while [ -z "$ended" ]; do
  sleep 10 &
  [ -n "$ended" ] || wait
  kill "$!" 2>/dev/null
  [ -n "$ended" ] || is_current || break
done
exec 3<&-

[ -n "$directory" ] && [ "$ended" != hangup ] || exit
cd -- "$directory" 2>/dev/null || cd || :
exec "${SHELL:-/bin/sh}" -l
