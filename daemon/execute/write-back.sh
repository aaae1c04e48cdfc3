# Sets up the folder of a job that runs from a snapshot, and carries its output to the real tree.
#
#   bash -p write-back.sh prepare RUN SNAPSHOT ROOT FOLDER | follow RUN | busy RUN
#
# RUN/view    mirrors /. The tree's code is a copy; all beside and above it is a link to the real thing.
# RUN/linked  the paths of those links
# RUN/ledger  a hard link to each file handed over, which tells it from one that another has put there
# RUN/about   the snapshot, the root and the job's id; its time is the job's start
#
# Output is handed over by hard link, so the job's open files stay valid and appends show at once.

LC_ALL=C
unset CDPATH GLOBIGNORE
shopt -s nullglob dotglob
INTERVAL_SECS=2
declare -A linked

open_run() {
  run=$1 view=$1/view ledger=$1/ledger linked=()
  local path
  { read -rd '' snapshot && read -rd '' root && read -rd '' job; } <"$run/about" || return
  while read -rd '' path; do linked[$path]=1; done <"$run/linked"
}
# File names may start and end with spaces.
IFS=

busy() { grep -qszxF "GFLOW_SNAPSHOT_VIEW=$1/view" /proc/[0-9]*/environ; }

# Links whatever the real folder has and the view lacks.
link_folder() {
  local path paths=()
  for path in "$1"/*; do
    [[ -e $view$path || -L $view$path || ${deleted[$path]} ]] && continue
    # Python would prefer these to a frozen module.
    [[ $path == */__pycache__ || (-f $view$path.py && -f $path/__init__.py) ]] || paths+=("$path")
  done
  ((${#paths[@]})) || return 0
  printf '%s\0' "${paths[@]}" >>"$run/linked"
  printf '%s\0' "${paths[@]}" | xargs -0 ln -s -t "$view$1/" --
}

prepare() {
  local other path
  local -A deleted
  unstarted=$1
  trap '[[ -e $unstarted/about ]] || rm -rf "$unstarted"' EXIT
  # A job that was killed outright may have left its last checkpoint behind.
  for other in "${1%/*}"/*; do
    [[ $other != "$1" && -O $other && -e $other/about ]] || continue
    (flock -n 9 && ! busy "$other" && open_run "$other" && finish) 9>>"$other/lock"
  done
  run=$1 view=$1/view snapshot=$2 root=$3
  chmod 700 "$run" && mkdir -p "$view$root" "$run/ledger" && : >"$run/linked" &&
    cp -RP --reflink=auto --preserve=mode,timestamps "$snapshot/tree/." "$view$root" &&
    chmod -R u+w "$view$root" || return
  while read -rd '' path; do deleted[$root/$path]=1; done <"$snapshot/deleted"
  while read -rd '' path; do
    link_folder "$root${path:+/$path}" || return
  done < <(find "$snapshot/tree" -type d -printf '%P\0')
  for ((path = 0; path < ${#root}; path++)); do
    [[ ${root:path:1} != / ]] || link_folder "${root:0:path}" || return
  done
  mkdir -p "$view$root/$4" && printf '%s\0' "$snapshot" "$root" "$GFLOW_JOB_ID" >"$run/about"
}

# Leaves in `frozen` where the snapshot has, or would have, the real path $1.
find_frozen() {
  frozen=
  [[ $1 == "$root"/* ]] && frozen=$snapshot/tree${1#"$root"}
}

# Whether the real file $1 holds nothing that the job did not start from or write itself.
replaceable() {
  [[ $1 -ef $ledger$1 ]] && return
  [[ -f $1 && ! -L $1 ]] || return
  if [[ -f $frozen ]]; then cmp -s "$frozen" "$1"; else
    [[ ! $(find "$1" -cnewer "$run/about") ]] && was_visible "$1"
  fi
}

was_visible() { [[ $1 ]] && { [[ ${linked[$1]} ]] || was_visible "${1%/*}"; }; }

# Hands over the job's file for the real path $1, under another name if that one is not its to take.
hand_over() {
  local to=$1 draft=${1%/*}/.gflow-$$
  while [[ -e $to || -L $to ]] && ! replaceable "$to"; do
    [[ $view$1 -ef $to ]] && return
    to+=.gflow-$job frozen=
  done
  [[ $final && $to != "$1" ]] && echo "gflow: $1 was changed by another; this job's version is $to" >&2
  [[ $view$1 -ef $to ]] && return
  if ln -f "$view$1" "$draft" 2>/dev/null; then
    mkdir -p "$ledger${to%/*}" && ln -fT "$draft" "$ledger$to"
  else
    # Another file system, or one without hard links: copied once, when the file is whole.
    [[ $final ]] && cp -p "$view$1" "$draft" || { rm -f "$draft" && return 1; }
  fi
  mv -fT "$draft" "$to"
}

hand_over_link() {
  local to=$1 target=${2#"$view"}
  [[ -L $frozen && $(readlink "$frozen") == "$2" ]] && return
  if [[ ${linked[$2]} && ! -L $view$2 && -e $2 ]]; then
    # The job has renamed one of our links, as in `mv last.pt previous.pt`.
    while [[ -e $to || -L $to ]] && ! replaceable "$to"; do to+=.gflow-$job frozen=; done
    mv -fT "$2" "$to" && ln -sfT "$to" "$view$1" || return
    unset 'linked[$2]'
    linked[$to]=1
    mkdir -p "$ledger${to%/*}" && ln -fT "$to" "$ledger$to" 2>/dev/null
    return 0
  fi
  [[ -L $to && $(readlink "$to") == "$target" ]] && return
  if [[ -L $to && $(readlink "$to") == "$(readlink "$ledger$to")" ]]; then rm -f "$to"; fi
  while [[ -e $to || -L $to ]]; do
    [[ $final ]] || return 0
    to+=.gflow-$job
  done
  ln -sT -- "$target" "$to" && mkdir -p "$ledger${to%/*}" && ln -sfT -- "$target" "$ledger$to"
}

# New files of one folder go in one call. Any that fail are left to hand_over.
flush() {
  ((${#fresh[@]})) || return 0
  local folder=${fresh[0]%/*} path
  mkdir -p "$ledger$folder"
  printf '%s\0' "${fresh[@]/#/"$view"}" >"$run/batch"
  xargs -0a "$run/batch" ln -t "$folder/" 2>/dev/null &&
    xargs -0a "$run/batch" ln -ft "$ledger$folder/" ||
    for path in "${fresh[@]}"; do
      find_frozen "$path"
      if [[ $view$path -ef $path ]]; then ln -fT "$path" "$ledger$path"; else hand_over "$path"; fi ||
        failed=1
    done
  fresh=()
}

entries() { find "$1" -mindepth 1 -name __pycache__ -prune -o \( "${@:2}" \) -printf '%y\0/%P\0%l\0'; }

# One round over the view. Fails if anything has not been handed over.
pass() {
  local kind path target failed= fresh=()
  while read -rd '' kind && read -rd '' path && read -rd '' target; do
    find_frozen "$path"
    case $kind in
      unread) false ;;
      d) [[ -d $path || -d $frozen || -d $ledger$path ]] || mkdir -p "$path" ;;
      l) [[ $target == "$path" ]] || hand_over_link "$path" "$target" ;;
      f)
        [[ $view$path -ef $path ]] && continue
        # The user has deleted or moved it since it was handed over.
        [[ ! -e $path && $view$path -ef $ledger$path ]] && continue
        if [[ -f $frozen && ! -e $ledger$path ]]; then
          [[ $view$path -nt $frozen || $view$path -ot $frozen ]] || continue
          cmp -s "$view$path" "$frozen" && continue
        fi
        [[ -d ${path%/*}/ ]] || mkdir -p "${path%/*}"
        if [[ -e $path || -L $path ]]; then hand_over "$path"; else
          [[ ${fresh[0]%/*} == "${path%/*}" ]] || flush
          fresh+=("$path")
        fi
        ;;
    esac || failed=1
  done < <(entries "$view" -type d -o -type l && entries "$view" -type f || printf 'unread\0\0\0')
  flush
  # What the job has deleted or renamed since, such as an old checkpoint, goes in the real tree too.
  [[ -d $view$root ]] && while read -rd '' kind && read -rd '' path && read -rd '' target; do
    [[ -e $view${path%%".gflow-$job"*} ]] && continue
    if [[ $kind == f ]]; then
      [[ $path -ef $ledger$path ]] && rm -f "$path"
      rm -f "$ledger$path"
    else
      rmdir "$ledger$path" "$path" 2>/dev/null
    fi
  done < <(find "$ledger" -mindepth 1 -depth ! -type l -printf '%y\0/%P\0\0')
  [[ ! $failed ]]
}

finish() {
  local final=1
  if pass; then rm -rf "$run"; else
    echo "gflow: some output of job $job could not be put in $root. It is kept in $view$root" >&2
  fi
}

follow() {
  local began silent due=$((SECONDS + 1))
  # Waiting on a pipe that never speaks saves starting `sleep` five times a second for days.
  exec {silent}<> <(:)
  until [[ -e $run/ended ]] && ! busy "$run"; do
    [[ -d $run ]] || return
    read -rt 0.2 -u "$silent"
    ((SECONDS < due)) && continue
    began=$SECONDS
    pass 2>/dev/null
    # However many files there are, this takes a small share of one core.
    due=$((SECONDS + INTERVAL_SECS + 10 * (SECONDS - began)))
  done
  finish
}

case $1 in
  prepare) prepare "${@:2}" ;;
  follow) open_run "$2" && follow ;;
  busy) busy "$2" ;;
esac
