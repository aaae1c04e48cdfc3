# Stands in for nohup, which takes a job's terminal for a person's and moves the output from the log
# to nohup.out. The program keeps this process, so `$!` is its pid.

if [[ ! -t 1 || $# == 0 || ($1 == -?* && $1 != --) ]]; then
  exec "$(command -pv nohup)" "$@"
fi
[[ $1 == -- ]] && shift
[[ -t 0 ]] && exec </dev/null
trap '' HUP
exec -- "$@"
