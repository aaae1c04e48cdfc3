# Starts a job script as the kernel would, but with or without an execute bit or a #! line, and
# even if an editor saved it with a byte-order mark, CRLF or CR line ends or as UTF-16.
#
#   bash -p script.sh SCRIPT ARGUMENT...

if [[ ! -f $1 || ! -r $1 ]]; then
  echo "gflow: Script file not found: $1" >&2
  exit 127
fi

# Sets gflow_interpreter, and gflow_text if the script needs cleaning. Everything else is local, so
# that no variable of the user's is changed.
gflow_examine() {
  local LC_ALL=C head encoding=UTF-8 line_end=$'\r\n' program argument
  IFS= read -r -N 65536 head <"$1"
  [[ $head == $'\xff\xfe'* || $head == $'\xfe\xff'* ]] && encoding=UTF-16
  [[ $encoding == UTF-8 && $head != *$'\n'* ]] && line_end=$'\r'
  if [[ $encoding == UTF-16 || $head == $'\xef\xbb\xbf'* || $head == *$line_end* ]]; then
    if [[ $encoding == UTF-16 ]]; then head=$(iconv -f UTF-16 -t UTF-8 <"$1"); else head=$(<"$1"); fi
    head=${head#$'\xef\xbb\xbf'}$'\n'
    head=${head//$line_end/$'\n'}
    gflow_text=$head gflow_encoding=$encoding
  fi
  gflow_interpreter=("$BASH")
  [[ $head == '#!'* ]] || return
  IFS= read -r head <<<"${head:2:1000}"
  read -r program argument <<<"$head"
  [[ $program ]] && gflow_interpreter=("$program" ${argument:+"$argument"})
}
gflow_examine "$1"

if [[ ! $gflow_text ]]; then
  exec "${gflow_interpreter[@]}" "$@"
elif [[ "${gflow_interpreter[*]} " == *[/\ ]@(ba|da|z|k|)sh\ * ]]; then
  # A shell reads the cleaned text, yet $0 and BASH_SOURCE still name the script.
  exec /usr/bin/env "BASH_SOURCE=$1" "${gflow_interpreter[@]}" \
    -c 'eval "exec 9<&-; $(cat <&9)"' "$@" 9<<<"$gflow_text"
elif [[ $gflow_encoding == UTF-16 ]]; then
  exec "${gflow_interpreter[@]}" /dev/fd/9 "${@:2}" 9<<<"$gflow_text"
else
  # Python, Perl and the like read CRLF themselves.
  exec "${gflow_interpreter[@]}" "$@"
fi
