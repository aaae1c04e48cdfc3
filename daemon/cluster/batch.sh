# The end of the script that Slurm runs. It starts the job and reports on it in $gflow_folder, so
# that the result is known after Slurm has forgotten the job.

# The first claim wins, which makes a repeated submission harmless. A link is atomic on NFS too.
gflow_claim=${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}
ln -s "$gflow_claim" "$gflow_folder/claim" 2>/dev/null
[[ $(readlink "$gflow_folder/claim") == "$gflow_claim" ]] || exit 0

gflow_report=$gflow_folder/report.$SLURM_JOB_ID
echo "start $(date +%s%3N)" >"$gflow_report"
gflow_errors=$(readlink /proc/$$/fd/2)

# Where the script names files of its own, gflow's log gets a copy.
gflow_copy() {
  trap '' HUP INT TERM USR1 USR2
  exec tee -a "$gflow_folder/log"
}
gflow_copiers=()
[[ /proc/$$/fd/1 -ef $gflow_folder/log ]] || { exec > >(gflow_copy) && gflow_copiers+=($!); }
[[ /proc/$$/fd/2 -ef $gflow_folder/log ]] || { exec 2> >(gflow_copy >&2) && gflow_copiers+=($!); }

# Slurm says why it ends a job, and then signals all of its processes.
gflow_note_stop() {
  local line
  [[ -f $gflow_errors ]] || return
  line=$(tail -c 65536 "$gflow_errors" | grep -ao "\* JOB $SLURM_JOB_ID ON .* CANCELLED AT .*") &&
    echo "stop ${line##* CANCELLED AT }" >>"$gflow_report"
}
trap 'gflow_woken=1; gflow_note_stop || kill -TERM $gflow_child' TERM
for gflow_signal in HUP INT QUIT USR1 USR2 URG; do
  trap "gflow_woken=1; kill -$gflow_signal \$gflow_child" $gflow_signal
done

# A Slurm script may clear its scratch directory, so it gets one if the cluster gives it none.
gflow_scratch=
if [[ $gflow_wants_scratch && ! $SLURM_TMPDIR ]] &&
  gflow_scratch=$(mktemp -d || mktemp -d -p "$gflow_folder"); then
  export SLURM_TMPDIR=$gflow_scratch
  [[ ${TMPDIR:-/tmp} == /tmp ]] && export TMPDIR=$gflow_scratch
fi

(
  trap - INT QUIT
  . "$gflow_folder/start"
  for gflow_name in srun sbatch squeue scancel sacct sinfo; do
    gflow_real=$(real_slurm $gflow_name) && [[ $gflow_real != "$(type -P $gflow_name)" ]] || continue
    mkdir -p "$gflow_folder/bin" && ln -s "$gflow_real" "$gflow_folder/bin/" 2>/dev/null
  done
  [[ -d $gflow_folder/bin ]] && PATH=$gflow_folder/bin:$PATH
  exec -- "$@"
) &
gflow_child=$!
gflow_woken=1
while [[ $gflow_woken ]]; do
  gflow_woken=
  wait $gflow_child
  gflow_code=$?
done 2>/dev/null
((gflow_code > 128)) && gflow_note_stop
echo "exit $gflow_code $(date +%s%3N)" >>"$gflow_report"

[[ $gflow_scratch ]] && rm -rf -- "$gflow_scratch"
exec >&- 2>&-
for _ in {1..20}; do
  kill -0 "${gflow_copiers[@]}" || break
  sleep 0.1
done
exit "$gflow_code"
