# shellcheck shell=bash
# Removes a Slurm job's scratch directory. It runs as the job's owner, never as anyone else.
#
#   bash -p scratch.sh STEM [MARKER]
#
# The directory's name is STEM, a dot and a random part. With MARKER, it first waits for the
# processes that have it: one may still be saving its work there after the script has gone.

stem=$1 marker=$2
cd / || exit

is_in_use() {
  local limits
  while read -r limits; do
    [[ -O ${limits%/limits} ]] && return
  done < <(command -p grep -lsE "^Max file locks +$marker " /proc/[0-9]*/limits)
  return 1
}

is_there() { [[ -L $1 || (-d $1 && -O $1) ]]; }

# Neither tool follows a link, or enters another file system.
remove() {
  command -p rm -rf --one-file-system -- "$1" 2>/dev/null && return
  # Go and others make directories that even their owner cannot write to.
  command -p find -P "$1" -xdev -type d ! -perm -u=rwx -exec chmod u+rwx -- {} \; 2>/dev/null
  command -p rm -rf --one-file-system -- "$1"
}

status=0
for directory in "$stem".*; do
  for ((looks = 0; ${#marker} > 0; looks++)); do
    is_there "$directory" || break
    is_in_use || break
    command -p sleep $((looks < 10 ? 0 : 2)).2
  done
  is_there "$directory" || continue
  remove "$directory" || status=1
done
exit "$status"
