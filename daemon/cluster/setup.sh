# Runs the cluster's `setup` text, from the file $gflow_setup, in this login shell. If one of its own
# commands fails, the job would run in the wrong environment, so it ends here.

gflow_setup_failed() {
  [[ ${BASH_SOURCE[1]} == "${gflow_setup:?}" ]] || return 0
  echo "gflow: the cluster's setup failed with code $1 at: $(sed -n "$2p" "$gflow_setup")" >&2
  exit "$1"
}

trap 'gflow_setup_failed $? $LINENO' ERR
# shellcheck source=/dev/null
. "${gflow_setup:?}"
trap - ERR
set +eu
for gflow_name in module ml; do
  if declare -F "$gflow_name" >/dev/null; then export -f "${gflow_name?}"; fi
done
