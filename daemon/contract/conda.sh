# Finds and activates a conda, mamba or micromamba environment without any shell start-up file.
#
#   conda.sh find NAME               prints the environment's prefix
#   conda.sh run NAME COMMAND...     activates it and runs the command
#
# NAME may be a prefix. Activation is the documented kind: evaluate the tool's shell hook, then
# call its `activate`, which also runs the environment's own activation scripts.

gflow_roots=()
gflow_tools=()

# One installation has a tool in both bin and condabin, and asking it takes a second or more.
gflow_add_tool() {
  local known
  for known in "${gflow_tools[@]}"; do
    [[ ${known##*/} == "${1##*/}" && ${known%/*/*} -ef ${1%/*/*} ]] && return
  done
  gflow_tools+=("$1")
}

gflow_survey() {
  local root tool
  for tool in "${CONDA_EXE-}" "${MAMBA_EXE-}" conda mamba micromamba; do
    tool=$(type -P -- "$tool") || continue
    gflow_add_tool "$tool"
    gflow_roots+=("${tool%/*/*}")
  done
  for root in "${MAMBA_ROOT_PREFIX-}" "${CONDA_ROOT-}" ~/{miniforge3,miniconda3,anaconda3} \
    ~/{mambaforge,micromamba,.conda,.mamba,.local/share/mamba} /opt/{conda,miniconda3,anaconda3}; do
    [[ -d $root ]] && gflow_roots+=("$root")
  done
  for tool in "${gflow_roots[@]/%//bin/conda}" ~/.local/bin/micromamba; do
    [[ -x $tool ]] && gflow_add_tool "$tool"
  done
}

gflow_activate_with() {
  local tool=$1 target=$2 name=${1##*/} hook
  set --
  if [[ $name == *mamba* ]] && hook=$("$tool" shell hook --shell bash 2>/dev/null); then
    eval "$hook"
    declare -F "$name" >/dev/null || name=micromamba
  else
    # mamba 1 has no hook of its own, and is always installed beside conda.
    [[ $name == *mamba* ]] && tool=${tool%/*}/conda
    hook=$("$tool" shell.bash hook 2>/dev/null) || return
    eval "$hook"
    name=conda
  fi
  "$name" activate "$target"
}

# What activation does, for an environment whose tool is not on this machine.
gflow_activate_by_hand() {
  local script
  export CONDA_PREFIX=$1 CONDA_DEFAULT_ENV=${1##*/} PATH=$1/bin:$PATH
  set --
  for script in "$CONDA_PREFIX"/etc/conda/activate.d/*.sh; do
    [[ -f $script ]] && . "$script"
  done
  return 0
}

gflow_find() {
  local name=$1 folder tool folders
  if [[ $name == */* ]]; then
    [[ -d $name/conda-meta || -d $name/bin ]] && cd -- "$name" && pwd
    return
  fi
  # Looking in the usual places takes no time; asking conda takes a second.
  IFS=: read -ra folders <<<"${CONDA_ENVS_PATH-}:${CONDA_ENVS_DIRS-}"
  for folder in "${folders[@]}" "${gflow_roots[@]/%//envs}"; do
    [[ $folder && -d $folder/$name/conda-meta ]] && printf '%s\n' "$folder/$name" && return
  done
  for tool in "${gflow_tools[@]}"; do
    (unset CONDA_PREFIX CONDA_SHLVL
      gflow_activate_with "$tool" "$name" >/dev/null 2>&1 &&
        [[ $CONDA_PREFIX ]] && printf '%s\n' "$CONDA_PREFIX") && return
  done
  return 1
}

gflow_survey
if ! gflow_prefix=$(gflow_find "$2"); then
  if [[ $2 == */* ]]; then gflow_hint="That directory is not an environment."
  elif ((${#gflow_tools[@]})); then gflow_hint="List them with: ${gflow_tools[0]##*/} env list"
  else gflow_hint="No conda, mamba or micromamba is on PATH; give the environment's full path."
  fi
  echo "Conda environment '$2' not found. $gflow_hint" >&2
  exit 1
fi
[[ $1 == find ]] && printf '%s\n' "$gflow_prefix" && exit

# The installation that holds the environment knows it best.
for gflow_tool in "${gflow_prefix%/envs/*}/bin/conda" "${gflow_tools[@]}" ""; do
  [[ -x $gflow_tool ]] && break
done
. "${0%/*}/activation.sh"
if [[ ! $gflow_tool ]]; then
  gflow_guarded gflow_activate_by_hand "$gflow_prefix"
elif ! gflow_guarded gflow_activate_with "$gflow_tool" "$gflow_prefix"; then
  echo "gflow: $gflow_tool could not activate the environment $gflow_prefix" >&2
  exit 1
fi
shift 2
exec "$@"
