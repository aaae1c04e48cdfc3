#!/bin/sh
# The part of scontrol that job scripts use to find their machines.

case "$1 $2" in
"show hostname" | "show hostnames") printf '%s\n' "${3:-$SLURM_JOB_NODELIST}" | tr , '\n' ;;
*)
  echo "Error: gflow's scontrol only has 'show hostnames'. See gjob --help for the rest." >&2
  exit 1
  ;;
esac
