# Functions that look into jobs' folders, here or on the cluster. job-folder.ts reads their lines.

# What one answer may hold of all logs, and of one. rsync brings a log that is further behind.
room=$((2 << 20))
most_of_one=$((1 << 20))

# look_at ID FOLDER [stop]. The two functions below go on with the same job.
look_at() {
  local file line
  id=$1 folder=$2
  [[ $3 ]] && ln -s nobody "$folder/claim"
  [[ -d ${folder%/*} ]] || echo "gflow|$id|away"
  [[ -e $folder/batch ]] && echo "gflow|$id|batch"
  [[ -L $folder/claim ]] && echo "gflow|$id|claim|$(readlink "$folder/claim")"
  for file in "$folder"/report.*; do
    while read -r line; do echo "gflow|$id|${file##*/}|$line"; done <"$file"
  done
  [[ -s $folder/progress ]] && echo "gflow|$id|progress|$(tail -c 256 "$folder/progress" | base64 -w0)"
} 2>/dev/null

# copy_log FILE. The lock is against a copy that an earlier daemon has left running.
copy_log() {
  [[ -s $folder/log ]] || return
  # shellcheck disable=SC2094
  {
    flock 1
    tail -c +$(($(stat -c %s "$1") + 1)) "$folder/log"
  } >>"$1"
} 2>/dev/null

# print_log OFFSET
print_log() {
  local size news=
  [[ -s $folder/log ]] || return
  size=$(stat -c %s "$folder/log") || exit
  if ((size > $1 && size - $1 <= most_of_one && size - $1 <= room)); then
    news=$(tail -c +$(($1 + 1)) "$folder/log" | head -c $((size - $1)) | base64 -w0)
    room=$((room - size + $1))
  fi
  echo "gflow|$id|log|$size|$news"
}

list_folders() {
  local home path
  for home; do
    for path in "$home"/gflow-*; do
      [[ -d $path ]] && echo "gflow|folder|$path"
    done
  done
}

# Each is renamed first, since many files take long to remove, and nobody need wait for that.
remove_folders() {
  local path
  for path; do
    [[ -d $path ]] && mv -T -- "$path" "${path%/*}/.removed-${path##*/}"
    rm -rf -- "${path%/*}/.draft-${path##*/}".*
  done
  nohup rm -rf -- "${1%/*}"/.removed-gflow-* &>/dev/null 3<&- &
}
