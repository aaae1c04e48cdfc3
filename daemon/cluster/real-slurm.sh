# Prints where Slurm's own command $1 is. gflow's links of the same names are passed over.
real_slurm() (
  IFS=:
  set -f
  for folder in $PATH; do
    [ -f "$folder/$1" ] && [ -x "$folder/$1" ] || continue
    case $(readlink -f "$folder/$1") in */gflow) continue ;; esac
    printf '%s\n' "$folder/$1"
    exit
  done
  exit 1
)
