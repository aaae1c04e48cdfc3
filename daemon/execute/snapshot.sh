# Runs a command in a private copy of a snapshot, and hands what it writes to the real work tree.
#
#   bash -p snapshot.sh SNAPSHOT ROOT ALIAS FOLDER IMPORTS COMMAND...
#
# IMPORTS has folders of the tree for PYTHONPATH, between colons. write-back.sh, which describes a
# run's folder, does the rest in a process of its own. Variables here are named so as not to change
# any of the user's.

gflow_snapshot=$1 gflow_root=$2 gflow_alias=$3 gflow_folder=$4 gflow_imports=$5
shift 5
gflow_tool() { PATH=/usr/bin:/bin:$PATH "$BASH" -p "${0%/*}/write-back.sh" "$@"; }

if [[ ! -d $gflow_snapshot/tree ]]; then
  echo "gflow: the snapshot $gflow_snapshot has been removed. Submit the job anew." >&2
  exit 1
fi
gflow_run=${gflow_snapshot%/*/*}/runs/$GFLOW_JOB_ID-$$-$RANDOM
gflow_view=$gflow_run/view

# Leaves $1 in gflow_text, with each absolute path to frozen code turned to the job's copy.
gflow_redirect() {
  local base rest before first
  gflow_text=$1
  for base in "$gflow_root" "$gflow_alias"; do
    rest=$gflow_text gflow_text=
    while [[ $rest == *"$base"* ]]; do
      before=${rest%%"$base"*} rest=${rest#*"$base"}
      first=${rest#/} first=${first%%[/:\;\"\']*}
      [[ -e $gflow_snapshot/tree/$first ]] || first=${first%%[[:space:]]*}
      if [[ $gflow_text$before != *[[:alnum:]_./-] && $rest != [[:alnum:]_.-]* &&
        ($rest != /* || -e $gflow_snapshot/tree/$first) ]]; then
        gflow_text+=$before$gflow_view$gflow_root
      else
        gflow_text+=$before$base
      fi
    done
    gflow_text+=$rest
  done
}

gflow_start() {
  local word words=() folders
  for word; do
    gflow_redirect "$word"
    words+=("$gflow_text")
  done
  for word in PATH PYTHONPATH; do
    [[ ${!word} ]] && gflow_redirect "${!word}" && export "$word=$gflow_text"
  done
  IFS=: read -ra folders <<<"$gflow_imports"
  for word in "${folders[@]}"; do
    export PYTHONPATH=${PYTHONPATH:+$PYTHONPATH:}$gflow_view$gflow_root/$word
  done
  cd -- "$gflow_view$gflow_root/$gflow_folder" || exit
  GFLOW_SNAPSHOT_VIEW=$gflow_view exec /usr/bin/env -- "${words[@]}" 2>&3 3>&- {gflow_lock}>&-
}

# The lock is held for as long as the run is looked after.
command -p mkdir -p -- "$gflow_run" && exec {gflow_lock}>"$gflow_run/lock" || exit
command -p flock "$gflow_lock"
gflow_tool prepare "$gflow_run" "$gflow_snapshot" "$gflow_root" "$gflow_folder" || exit

# As in runner.sh, signals to the process group are for the payload.
trap : INT TERM HUP QUIT USR1 USR2
(trap '' INT TERM HUP QUIT USR1 USR2 && gflow_tool follow "$gflow_run") &
{ (gflow_start "$@"); } 3>&2 2>/dev/null
gflow_code=$?
trap '' INT TERM HUP QUIT USR1 USR2
: >"$gflow_run/ended"
# Processes that are left over get their SIGTERM only once this shell has gone.
gflow_tool busy "$gflow_run" || wait
exit "$gflow_code"
