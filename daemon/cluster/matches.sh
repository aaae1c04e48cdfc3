# matches LINKS PATTERN...: the files that the patterns name in this directory, with all that is
# in a directory that they name. LINKS is find's -H or -L. Each file is a record that ends in NUL:
# its size, its time and its path. A pattern that names none is told on descriptor 9.
matches() (
  links=$1 n=0 IFS=
  shift
  shopt -s nullglob globstar
  for pattern; do
    found=
    for path in ./$pattern; do
      [[ -e $path || -L $path ]] || continue
      found=1
      records "$links" "${path%/}" || exit
    done
    [[ $found ]] || echo "gflow|unmatched|$n" >&9
    n=$((n + 1))
  done
)

# records LINKS PATH
records() {
  find "$1" "$2" \( -name .git -o -name '.gflow-*' \) -prune -o \
    \( -type f -o -type l \) -printf '%s %T@ %p\0' | LC_ALL=C sed -zE 's#/(\.?/)+#/#g'
}

sorted() { LC_ALL=C sort -zu; }

# The records on standard input that are in none of these files.
without() { sorted | LC_ALL=C sort -z - "$@" "$@" | LC_ALL=C uniq -zu; }

paths_of() { LC_ALL=C sed -zE 's/^[^ ]+ [^ ]+ //'; }
