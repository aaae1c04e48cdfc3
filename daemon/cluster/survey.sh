# Functions that run on the cluster, and find what a job has written. They need matches.sh.

# note_files TREE DIRECTORY: the files of the job's tree, by their paths from its own directory.
note_files() {
  set -o pipefail
  cd -P -- "$2" && records -P . || return
  cd -P -- "$1" || return
  [[ $1 -ef $2 ]] && return
  # Those outside that directory can only be counted, so their names need only be different.
  find . -samefile "$2" -prune -o -name .git -prune -o \( -type f -o -type l \) -printf '%s %T@ ../%P\0'
}

# survey FOLDER DIRECTORY OWN PATTERN...: lists the results in FOLDER/results, and counts the other
# files that the job has made or changed. OWN patterns are the user's, and gflow has added the rest.
survey() {
  local folder=$1 directory=$2 own=$3
  shift 3
  set -o pipefail
  if [[ ! -d $folder/tree ]]; then
    echo "gflow|gone"
    return
  fi
  mkdir -p -- "$directory" && cd -P -- "$directory" || exit
  echo "gflow|real|$(printf %s "$PWD" | base64 -w0)"
  {
    matches -H "${@:1:own}" && matches -H "${@:own+1}" 9>/dev/null
  } | without "$folder/before" >"$folder/wanted" || exit
  paths_of <"$folder/wanted" >"$folder/results" || exit
  (note_files "$folder/tree" "$directory") | without "$folder/before" "$folder/wanted" | paths_of |
    LC_ALL=C sed -zE '\#/(__pycache__|\.venv|[^/]*\.egg-info)/#d' >"$folder/left" || exit
  echo "gflow|results|$(tr -cd '\0' <"$folder/results" | wc -c)"
  echo "gflow|left|$(tr -cd '\0' <"$folder/left" | wc -c)|$(head -c 2000 "$folder/left" | base64 -w0)"
  # They hold the job's variables, and the folder may be kept.
  rm -f -- "$folder/enter"
} 9>&1
