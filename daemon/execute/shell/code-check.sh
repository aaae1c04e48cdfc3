# Finds out, as a job starts, whether its code is still what was submitted. The runner starts it in
# the job's directory and as the job's user, so the daemon opens none of these files.
#
#   bash -p code-check.sh SCRIPT DIGEST COMMIT SINCE FILE...
#
# Each of the first four may be empty. It looks for files that were modified after the Unix time
# SINCE, among the FILEs and, with a COMMIT, among those that git tracks. If it has something to
# say, it prints one line for the status file, which code-check.ts reads.

script=$1 digest=$2 commit=$3 since=$4
shift 4
findings=
export HOME=~ LC_ALL=C
set -o pipefail

# A slow file system must not keep the job from its GPUs.
briefly() { timeout --foreground 5 "$@"; }

# Prints the time and inode of each file whose name is on standard input. A deleted one is no error.
times_of() {
  briefly xargs -0r stat -Lc '%.3Y %d:%i' --
  (($? != 124))
}

list_files() {
  (($# == 0)) || printf '%s\0' "$@"
  [[ ! $commit ]] || briefly git ls-files -z -- :/
}

if [[ -f $script ]]; then
  if ! now=$(briefly sha256sum <"$script"); then
    findings+=" unknown=1"
  elif [[ $now != "$digest"* ]]; then
    findings+=" script=1"
  fi
fi

if [[ $commit ]]; then
  if ! now=$(briefly git rev-parse HEAD); then
    findings+=" unknown=1"
  elif [[ $now != "$commit" ]]; then
    findings+=" commit=$now"
  fi
fi

if [[ $since ]]; then
  # A script is judged by its text, and not by its time.
  [[ $script ]] && judged=$(stat -Lc %d:%i -- "$script")
  if ! count=$(list_files "$@" | times_of | awk -v since="$since" -v judged="$judged" \
    '$1 > since && $2 != judged && !seen[$2]++ { n++ } END { print n + 0 }'); then
    findings+=" unknown=1"
  elif ((count > 0)); then
    findings+=" files=$count"
  fi
fi

[[ ! $findings ]] || echo "code$findings"
