# shellcheck shell=sh
# Keeps a job's tmux pane open, while relay.pl shows the job in it.
#
#   sh holder.sh SPOOL/ID [DIRECTORY]
#
# The relay kills it at the job's end. With DIRECTORY, it becomes a shell there on SIGUSR1 instead.

base=$1 directory=$2 ended=

# At a logout systemd sends SIGTERM and then SIGHUP. Killing the session sends only SIGHUP.
trap '[ -e "$base.status" ] && echo unshown >>"$base.status"; exit' TERM
trap 'ended=hangup' HUP
trap 'ended=job' USR1

# A pane that no relay has taken closes by itself.
while [ -z "$ended" ] && [ -e "$base.status" ]; do
  sleep 5 &
  [ -n "$ended" ] || wait
  kill "$!" 2>/dev/null
done

[ -n "$directory" ] && [ "$ended" != hangup ] || exit
cd -- "$directory" 2>/dev/null || cd || :
exec "${SHELL:-/bin/sh}" -l
