# Runs a command in a private copy of a snapshot, and hands what it writes to the real work tree.
#
#   bash -p snapshot.sh SNAPSHOT ROOT ALIAS FOLDER IMPORTS COMMAND...
#
# IMPORTS has folders of the tree for PYTHONPATH, between colons. The copy is made and followed by
# commands/gflow/write-back/main.ts, in a process of its own. Variables here are named so as not to
# change any of the user's.

gflow_snapshot=$1 gflow_root=$2 gflow_alias=$3 gflow_folder=$4 gflow_imports=$5
shift 5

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

# uv would install the job's copy of the project in the real environment, which would be broken once
# that copy has gone. So uv uses the real one as it is, or else builds one that goes with the job.
gflow_protect_from_uv() {
  local project=$PWD text=$* word environment outcome
  until [[ -f $project/uv.lock || $project == "$gflow_view$gflow_root" || ! $project ]]; do
    [[ -f $project/pyproject.toml && -d $project/.venv ]] && break
    project=${project%/*}
  done
  environment=${UV_PROJECT_ENVIRONMENT:-.venv}
  [[ $environment == /* ]] || environment=$project/$environment
  for word; do
    [[ -f $word && ($word == *.sh || $word == *.script) ]] && text+=" $(command -p grep -Ihw uv -- "$word")"
  done
  if gflow_suits_uv "$environment" "$text"; then
    export GFLOW_SNAPSHOT_UV_NO_SYNC=$UV_NO_SYNC UV_NO_SYNC=1
    outcome="uses the project's environment as it is, and does not sync it"
  else
    export GFLOW_SNAPSHOT_UV_PROJECT_ENVIRONMENT=$UV_PROJECT_ENVIRONMENT
    export UV_PROJECT_ENVIRONMENT=$gflow_run/venv
    outcome="builds an environment of its own, which is removed when the job ends"
  fi
  [[ " $text" == *[[:space:]/\;\&\(]uv\ * ]] && echo "[gflow: in this snapshot job, uv $outcome.]" >&3
}

# Whether the real environment $1 can run the frozen code, for a job whose text is $2.
gflow_suits_uv() {
  [[ -f $1/pyvenv.cfg && $2 != *uv\ @(sync|add|remove)* ]] || return
  # The project may have been installed there only after the submission.
  [[ $gflow_imports ]] || ! command -p grep -qsF -- "$gflow_root" "$1"/lib/*/site-packages/*.pth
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
  gflow_protect_from_uv "${words[@]}"
  exec {gflow_from}<&- {gflow_to}>&-
  GFLOW_SNAPSHOT_VIEW=$gflow_view exec /usr/bin/env -- "${words[@]}" 2>&3 3>&-
}

# It gets none of the job's variables, since DENO_*, NODE_*, LD_PRELOAD and others would change it.
# The self-unpacking form of gflow may need the first two to find its files.
gflow_write_back() {
  cd / && exec /usr/bin/env -i HOME="$HOME" XDG_CACHE_HOME="$XDG_CACHE_HOME" \
    PATH="/usr/bin:/bin:$PATH" "$BASH" -p "${0%/*}/gflow.sh" __write-back -- \
    "$gflow_run" "$gflow_snapshot" "$gflow_root" "$gflow_folder" "$GFLOW_JOB_ID"
}

# signal-job.ts takes this shell's second child for the command.
coproc gflow_pipes { gflow_write_back; }
# Bash would close its own descriptors as soon as the process ends.
exec {gflow_from}<&"${gflow_pipes[0]}"- {gflow_to}>&"${gflow_pipes[1]}"-
if ! TMOUT='' read -r -u "$gflow_from" _; then
  echo "gflow: the job did not start, because its copy of the snapshot could not be made." >&2
  exit 1
fi

# As in runner.sh, signals to the process group are for the payload.
trap : INT TERM HUP QUIT USR1 USR2
# This shell's own remarks, such as "Killed", stay out of the log.
exec 3>&2 2>/dev/null
(gflow_start "$@")
gflow_code=$?
trap '' INT TERM HUP QUIT USR1 USR2
exec {gflow_to}>&-
if ! TMOUT='' read -r -u "$gflow_from" gflow_answer; then
  echo "gflow: the process that delivers this job's output ended early. The rest is kept in" \
    "$gflow_view$gflow_root until the next snapshot job of this work tree starts." >&3
fi
# Processes that are left over get their SIGTERM only once this shell has gone.
[[ $gflow_answer == busy ]] || wait
exit "$gflow_code"
