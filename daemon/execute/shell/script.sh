# Starts a job script as the kernel would, but with or without an execute bit or a #! line, and
# even if an editor saved it with a byte-order mark, CRLF or CR line ends or as UTF-16.
#
#   bash -p script.sh [--shell SHELL [-OPTIONS] | --copy-of FILE] SCRIPT ARGUMENT...
#
# A shell reads its script bit by bit, and would run a mix of two texts if the file were overwritten.
# So bash and sh get a copy. Every name here is local or has a prefix, so that no variable of the
# user's is changed.

gflow_interpreter=() gflow_has_conda='' gflow_text='' gflow_saved_as='' gflow_original=''
if [[ $1 == --copy-of ]]; then
  gflow_original=$2
  shift 2
fi
if [[ $1 == --shell ]]; then
  gflow_interpreter=("$2")
  shift 2
  if [[ $1 == -* ]]; then
    gflow_interpreter+=("$1")
    shift
  fi
  # The shell looks on PATH too, and has its own words for a failure.
  [[ -f $1 && -r $1 ]] || exec /usr/bin/env -- "${gflow_interpreter[@]}" "$@"
elif [[ ! -f $1 || ! -r $1 ]]; then
  echo "gflow: Script file not found: $1" >&2
  exit 127
fi

# Sets gflow_text, and gflow_saved_as unless that is the file's own text.
gflow_read() {
  local LC_ALL=C line_end=$'\r\n' head
  # This succeeds only at a NUL: a script can have an archive at its end.
  IFS= read -r -d '' gflow_text <"$1" && gflow_saved_as=binary
  if [[ $gflow_text == $'\xff\xfe'* || $gflow_text == $'\xfe\xff'* ]]; then
    gflow_saved_as=UTF-16
    gflow_text=$(iconv -f UTF-16 -t UTF-8 <"$1")$'\n'
  fi
  [[ $gflow_saved_as == binary ]] && return
  head=${gflow_text:0:65536}
  [[ $head != *$'\n'* ]] && line_end=$'\r'
  [[ $head == $'\xef\xbb\xbf'* || $head == *$line_end* ]] || return
  gflow_saved_as=${gflow_saved_as:-unclean}
  [[ $head == $'\xef\xbb\xbf'* ]] && gflow_text=${gflow_text:3}
  gflow_text=${gflow_text//$line_end/$'\n'}
}

# Sets gflow_interpreter, and gflow_shell to the word of it that names a shell, if any.
gflow_choose_interpreter() {
  local LC_ALL=C line program argument
  if ((${#gflow_interpreter[@]} == 0)); then
    [[ $gflow_text == '#!'* ]] && IFS= read -r line <<<"${gflow_text:2:1000}"
    read -r program argument <<<"$line"
    gflow_interpreter=("${program:-$BASH}" ${argument:+"$argument"})
  fi
  # Behind any other program, such as a container's, a shell might not get the copy.
  gflow_shell=${gflow_interpreter[0]}
  [[ ${gflow_shell##*/} == env ]] && read -r gflow_shell _ <<<"${gflow_interpreter[1]#-S}"
  [[ ${gflow_shell##*/} == @(ba|da|z|k|)sh ]] || gflow_shell=
}

# Bash runs the copy as a script file, so line numbers, traps and `return` are as usual. These
# commands share its first line, and give it the script's name. BASH_SOURCE can be assigned only
# if it came from the environment, and $0 only since bash 5.
# shellcheck disable=SC2016
gflow_rename='BASH_ARGV0=$1; BASH_SOURCE=("$1"); export -n BASH_SOURCE; shift'
gflow_rename="{ $gflow_rename; exec 9<&-; } 2>/dev/null;"

gflow_can_rename() {
  [[ ${gflow_shell##*/} == @(ba|)sh ]] || return
  # shellcheck disable=SC2016
  /usr/bin/env -i PATH="$PATH" BASH_SOURCE=- "$gflow_shell" --norc -c \
    "$gflow_rename"' [[ $0${BASH_SOURCE[0]} == xx ]]' - x &>/dev/null </dev/null
}

gflow_read "$1"
gflow_choose_interpreter
# A copy goes by its original's name, unless that would run another text.
if [[ $gflow_original ]]; then
  if [[ ${gflow_shell##*/} == @(ba|da|)sh && $gflow_saved_as != binary ]] ||
    command -p cmp -s -- "$1" "$gflow_original"; then
    set -- "$gflow_original" "${@:2}"
  fi
fi
# shellcheck source=daemon/execute/shell/adapt.sh
. "${0%/*}/adapt.sh"
gflow_adapt "$gflow_text ${*:2}"

# If a copy cannot be made, as on a full disk, the `exec` fails and the file itself is run.
if [[ $gflow_saved_as == binary ]]; then
  :
elif gflow_can_rename; then
  exec /usr/bin/env "BASH_SOURCE=$1" "${gflow_interpreter[@]}" /dev/fd/9 "$@" \
    9<<<"$gflow_rename $gflow_text"
elif [[ ${gflow_shell##*/} == @(da|)sh || ($gflow_shell && $gflow_saved_as) ]]; then
  gflow_environment=() gflow_first='exec 9<&-;'
  if [[ ${gflow_shell##*/} == bash ]]; then
    gflow_environment=("BASH_SOURCE=$1")
  elif [[ $gflow_has_conda ]]; then
    # Only bash inherits functions.
    printf -v gflow_first '%s . %q; gflow_define_tools;' "$gflow_first" "${0%/*}/activation.sh"
  fi
  # shellcheck disable=SC2016
  exec /usr/bin/env "${gflow_environment[@]}" "${gflow_interpreter[@]}" \
    -c 'eval "$(command -p cat <&9)"' "$@" 9<<<"$gflow_first $gflow_text"
elif [[ $gflow_saved_as == UTF-16 ]]; then
  exec "${gflow_interpreter[@]}" /dev/fd/9 "${@:2}" 9<<<"$gflow_text"
fi
# Python, Perl and the like read the whole file at once, and know CRLF.
exec "${gflow_interpreter[@]}" "$@"
