# Functions that run on the cluster, and make a job's directory from what has been sent.

# prepare COPY: says that this copy is whole, or else lists those that it can be made from.
prepare() {
  local other
  mkdir -p -- "${1%/*}/.new" || exit
  if [[ -d $1 ]]; then
    touch -- "$1"
    echo "gflow|whole|$1"
    return
  fi
  mkdir -p -- "$1.part" || exit
  # shellcheck disable=SC2012 # gflow has named them all.
  ls -td -- "${1%/*}"/* | head -n 5 | while read -r other; do
    [[ $other == "$1.part" ]] || echo "gflow|basis|$1|$other"
  done
}

# accept COPY: it has arrived. Jobs have copies of their own, so only the one before it is kept.
accept() {
  [[ -d $1 ]] || mv -T -- "$1.part" "$1" || exit
  touch -- "$1"
  rm -rf -- "${1%/*}"/*.part "${1%/*}/.new"
  # shellcheck disable=SC2012
  ls -td -- "${1%/*}"/* | tail -n +3 | while read -r old; do
    mv -T -- "$old" "$old.part" && rm -rf -- "$old.part"
  done
}

# copy_code COPY. Its files get an earlier time, so that a change shows where times are in seconds.
copy_code() {
  cp -RP --preserve=mode -- "$1" tree && chmod -R u+w tree &&
    find tree -type f -exec touch -d '1 minute ago' {} +
}

# add_inputs COPY DIRECTORY. They may be large, so they are links where the file system has those.
add_inputs() {
  cp -al --remove-destination -- "$1/." "$2" 2>/dev/null || cp -a --remove-destination -- "$1/." "$2"
}

# link_data PATH TARGET, for a directory of the work tree that the cluster has elsewhere.
link_data() {
  rm -rf -- "$1" && mkdir -p -- "${1%/*}" && ln -s -- "$2" "$1"
}

# redirect_links HERE THERE...: for the links in the code that lead out of it. The first pair counts.
redirect_links() {
  local link target n pairs=("$@")
  while IFS= read -rd '' link; do
    target=$(readlink -- "$link")
    for ((n = 0; n < $#; n += 2)); do
      [[ $target/ == "${pairs[n]}"/* ]] || continue
      ln -sfn -- "${pairs[n + 1]}${target#"${pairs[n]}"}" "$link" || return
      break
    done
  done < <(find tree -type l -lname '/*' -print0)
}

# replace_script PATH: with the text that is to run, so that Python finds the modules beside it.
replace_script() {
  [[ -f $1 && $(readlink -f -- "$1") == "$(pwd -P)"/tree/* ]] || return 0
  cmp -s stored "$1" && return
  cp stored script.new && chmod --reference="$1" script.new && mv -- script.new "$1"
}
