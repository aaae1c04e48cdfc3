# Stands in for docker and podman. A new container gets the job's GPUs, its label and its marker.
#
# helpers.ts puts two lines before this text: `name`, the program, and `spool`.
# The job is known by its marker, since a caller may pass on no variable but PATH.
# shellcheck disable=SC2154

shopt -s extglob

# `-e name` passes on the caller's variable, which may have the name of one of this script's.
run_program() {
  local n names=''
  for n in "${!environment[@]}"; do
    # On a noexec disk, that is how this text got here.
    [[ ${environment[n]} == GFLOW_SCRIPT=* ]] && continue
    export "E$n=${environment[n]}"
    names+=" \${E$n}"
  done
  export search_path=PATH=$PATH
  # As in runner.sh: no value is ever on a command line.
  exec /usr/bin/env -i -S "--$names \${search_path}" "$program" "$@"
}

# Options that take no value, of both programs: before the command, and of `run` and `create`.
global_switches=' debug help noout remote syslog tls tlsverify transient-store version '
global_letters=Dhrv
run_switches=' detach disable-content-trust env-host help http-proxy init interactive no-healthcheck
  no-hostname no-hosts oom-kill-disable passwd privileged publish-all quiet read-only
  read-only-tmpfs replace rm rmi rootfs sig-proxy tls-verify tty unsetenv-all use-api-socket '
run_letters=diPqt

# Takes the stand-ins off PATH too, for a `docker` that is a script which calls podman.
find_program() {
  local folder folders kept=()
  IFS=: read -ra folders <<<"$PATH"
  for folder in "${folders[@]}"; do
    [[ $folder == */helpers/containers/* ]] || kept+=("$folder")
  done
  PATH=$(IFS=: && echo "${kept[*]}")
  program=$(type -P "$name") || return
  [[ $program == /* ]] || program=$PWD/$program
}

is_podman() {
  local start
  [[ $name == podman || $program -ef $(type -P podman) ]] && return
  read -rd '' -n 2000 start <"$program"
  [[ $start == '#!'*podman* ]]
}

# Takes one option off `rest`. Sets `option`, `value`, `words` as they were typed, and `before`
# for the switches in a word such as -ite. $1 and $2 are the long and short switches.
take_option() {
  local word=${rest[0]} count=1
  [[ $word == -?* && $word != -- ]] || return
  option=$word value='' before=''
  if [[ $word == --*=* ]]; then
    option=${word%%=*} value=${word#*=}
  elif [[ $word == --* ]]; then
    # A switch that is newer than this script must not hide the option after it.
    [[ $1 == *[[:space:]]"${word#--}"[[:space:]]* || ${rest[1]} == --?* ]] || count=2
  elif [[ $word =~ ^-([$2]*)([^=$2])(=?)(.*)$ ]]; then
    before=${BASH_REMATCH[1]} option=-${BASH_REMATCH[2]} value=${BASH_REMATCH[4]}
    [[ ${BASH_REMATCH[3]}$value ]] || count=2
  fi
  ((count == 2)) && value=${rest[1]}
  words=("${rest[@]:0:count}")
  rest=("${rest[@]:count}")
}

read_job() {
  local field fields found
  marker=$(ulimit -S -x)
  [[ $marker == +([0-9]) ]] || return
  base=$spool/$((marker % 2 ** 32))
  mapfile -d '' -t fields 2>/dev/null <"$base.launch" || return
  for field in "${fields[@]}"; do
    case $field in
      "marker=$marker") found=yes ;;
      log=*) log=${field#*=} ;;
      mode=*) mode=${field#*=} ;;
      variable=GFLOW_GPU_UUIDS=*) uuid_list=${field#*=*=} ;;
      variable=CUDA_VISIBLE_DEVICES=*) outside_list=${field#*=*=} ;;
    esac
  done
  IFS=, read -ra uuids <<<"$uuid_list"
  IFS=, read -ra outside <<<"$outside_list"
  [[ $found && -e $base.containers ]]
}

# Straight to the log, because the caller may capture or discard standard error.
say() {
  local line="[gflow: ${1//[[:cntrl:]]/?}]"
  [[ $mode != attached && $log ]] && echo "$line" 2>/dev/null >>"$log" && return
  echo "$line" >&2
}

# Tells the daemon how to reach the engine. containers/engine.ts describes the record.
record_engine() {
  local variable known each record=/
  ((${#globals[@]})) && record=$PWD
  for each in "$program" "${globals[@]}"; do record+=$'\37'word=$each; done
  for variable in HOME PATH TMPDIR SSH_AUTH_SOCK DBUS_SESSION_BUS_ADDRESS LD_LIBRARY_PATH \
    "${!DOCKER_@}" "${!CONTAINER@}" "${!PODMAN_@}" "${!STORAGE_@}" "${!XDG_@}"; do
    [[ ${!variable} ]] && record+=$'\37'variable=$variable=${!variable}
  done
  mapfile -d '' -t known <"$base.containers"
  for each in "${known[@]}"; do [[ $each == "$record" ]] && return; done
  printf '%s\0' "$record" >>"$base.containers"
}

# Keeps what a --gpus says besides which GPUs, such as "capabilities=compute,utility".
read_gpus_option() {
  local text=$1, field
  while [[ $text =~ ^(\"[^\"]*\"|[^,]*),(.*)$ ]]; do
    field=${BASH_REMATCH[1]} text=${BASH_REMATCH[2]}
    [[ $field == ?(\")@(capabilities|driver|options)=* ]] && gpus_extras+=,$field
  done
}

pass_cuda_through() {
  [[ -v CUDA_VISIBLE_DEVICES ]] && cuda=$CUDA_VISIBLE_DEVICES cuda_from=host
}

# Any -e wins over a file. A pipe cannot be read twice, and is taken for `<(env)`.
read_env_file() {
  local line
  [[ $cuda_is_option ]] && return
  [[ -f $1 && -r $1 ]] || { pass_cuda_through; return; }
  while read -r line || [[ $line ]]; do
    [[ $line == CUDA_VISIBLE_DEVICES ]] && pass_cuda_through
    [[ $line == CUDA_VISIBLE_DEVICES=* ]] && cuda=${line#*=} cuda_from=text
  done <"$1"
}

# Notes what the options ask for. Those that gflow does not replace go into `kept`.
read_options() {
  while take_option "$run_switches" "$run_letters"; do
    [[ $option == -e ]] && option=--env
    case $option=$value in
      --gpus=*)
        by_gpus=yes dropped+=("--gpus $value")
        read_gpus_option "$value"
        ;;
      --device=nvidia.com/gpu=*) by_cdi=yes dropped+=("--device $value") ;;
      --env=NVIDIA_VISIBLE_DEVICES=@(void|none)) refusal=${value#*=} ;;
      --env=NVIDIA_VISIBLE_DEVICES?(=*)) by_variable=yes refusal='' dropped+=("-e $value") ;;
      --env=CUDA_VISIBLE_DEVICES) pass_cuda_through && cuda_is_option=yes ;;
      --env=CUDA_VISIBLE_DEVICES=*) cuda=${value#*=} cuda_from=text cuda_is_option=yes ;;
      # The engine would start it again after a reboot, on GPUs that are another job's by then.
      --restart=@(always|unless-stopped)) restart=$value ;;
      *)
        keep_option
        continue
        ;;
    esac
    [[ $before ]] && kept+=("-$before")
  done
}

keep_option() {
  kept+=("${words[@]}")
  case $option=$value in
    --runtime=*nvidia*) by_variable=yes ;;
    --privileged=?(true) | --device=/dev/nvidia[0-9]*) opens_others="$option${value:+ $value}" ;;
    --env-file=*) read_env_file "$value" ;;
    --env-host=?(true)) [[ $cuda_from ]] || pass_cuda_through ;;
    --env=*\*) [[ CUDA_VISIBLE_DEVICES == "${value%\*}"* ]] && pass_cuda_through ;;
  esac
}

# Sets `places`: where in the job's list each of the GPUs in $cuda is. Fails if one is not there.
place_as_outside() {
  local each n
  places=()
  for each in "${wanted[@]}"; do
    for n in "${!uuids[@]}"; do
      [[ $each == "${outside[n]}" || $each == "${uuids[n]}" ]] && places+=("$n")
    done
  done
  ((${#places[@]} == ${#wanted[@]}))
}

# Numbers that the user wrote out are the container's own, if they can be.
place_as_inside() {
  local each
  [[ $cuda_from == text && $cuda != "$outside_list" ]] || return
  for each in "${wanted[@]}"; do
    [[ $each == @([0-9]|[1-9][0-9]) ]] && ((each < ${#uuids[@]})) || return
  done
  places=("${wanted[@]}")
}

# A container counts its GPUs from 0, so the host's numbers would mean others there, or none.
add_cuda_variable() {
  local n list inside=()
  [[ $cuda_from || $opens_others ]] || return
  [[ $cuda_from ]] || cuda=$outside_list
  IFS=, read -ra wanted <<<"${cuda#-1}"
  place_as_inside || place_as_outside || places=("${!uuids[@]}")
  for n in "${places[@]}"; do
    if [[ $opens_others || ${uuids[n]} == MIG-* ]]; then inside+=("${uuids[n]}"); else inside+=("$n"); fi
  done
  list=$(IFS=, && echo "${inside[*]}")
  added+=("--env=CUDA_VISIBLE_DEVICES=$list")
  if [[ $opens_others ]]; then
    say "With $opens_others the container can open other jobs' GPUs. Only CUDA_VISIBLE_DEVICES=$list keeps it off them."
  elif [[ $list != "$cuda" ]]; then
    say "CUDA_VISIBLE_DEVICES is '$list' in the container, not '$cuda', because its GPUs are counted from 0."
  fi
}

add_gpus() {
  local uuid visible=${uuid_list:-void}
  if [[ $by_gpus ]] && is_podman; then
    for uuid in "${uuids[@]}"; do added+=("--gpus=$uuid"); done
    visible=void
  elif [[ $by_gpus && $uuid_list ]]; then
    # Without these quotes, Docker reads the second GPU as a count.
    added+=("--gpus=\"device=$uuid_list\"$gpus_extras")
  elif [[ $by_cdi ]]; then
    for uuid in "${uuids[@]}"; do added+=("--device=nvidia.com/gpu=$uuid"); done
    visible=void
  fi
  [[ $by_variable ]] && visible=${uuid_list:-void}
  [[ $refusal ]] && visible=$refusal
  # Always, since CUDA's images set it to `all`, and NVIDIA's runtime can be the engine's default.
  added+=("--env=NVIDIA_VISIBLE_DEVICES=$visible")
}

report_changes() {
  local gpus="the job's GPUs ($uuid_list)" instead=''
  [[ $uuid_list ]] || gpus="no GPU, because the job has none (see gbatch --gpus)"
  ((${#dropped[@]})) && instead=", in place of ${dropped[*]}"
  [[ $by_gpus$by_cdi || ($by_variable && ! $refusal) ]] && say "The container gets $gpus$instead."
  [[ $restart ]] && say "The container stops with the job, so --restart $restart is left out."
}

mapfile -d '' -t environment </proc/$$/environ
if ! find_program; then
  echo "$name: command not found" >&2
  exit 127
fi

rest=("$@") globals=() verb=() log='' mode=''
while take_option "$global_switches" "$global_letters"; do globals+=("${words[@]}"); done
[[ ${rest[0]} == container ]] && verb=(container)
verb+=("${rest[${#verb[@]}]}")
[[ ${verb[-1]} == @(run|create) ]] || run_program "$@"
rest=("${rest[@]:${#verb[@]}}")

if ! read_job; then
  say "This $name is not part of a running job, so its container is not limited to a job's GPUs."
  run_program "$@"
fi
if ! record_engine; then
  say "No container is started, because gflow could not stop it: $base.containers cannot be written."
  exit 125
fi

by_gpus='' by_cdi='' by_variable='' refusal='' gpus_extras='' opens_others='' restart=''
cuda='' cuda_from='' cuda_is_option=''
kept=() dropped=() added=("--label=gflow.job=$marker" "--ulimit=locks=$marker:-1")
read_options
add_gpus
report_changes
add_cuda_variable
run_program "${globals[@]}" "${verb[@]}" "${added[@]}" "${kept[@]}" "${rest[@]}"
