# Copies a tmux pane's output to the job's log, and reports when the last byte is there.
#
#   sh log-writer.sh LOG STATUS
#
# The terminal has made every LF a CRLF; this takes that back, and leaves a progress bar's lone CR.

if command -v perl >/dev/null; then
  # Write errors are ignored: on a full disk the job goes on, and only its output is lost.
  PERL_BADLANG=0 PERL_UNICODE=0 PERL5OPT= LC_ALL=C perl -e '
    while (sysread STDIN, $_, 65536, length) {
      $held = s/\r\z// ? "\r" : "";
      s/\r\n/\n/g;
      syswrite STDOUT, $_;
      $_ = $held;
    }
    syswrite STDOUT, $_;' >>"$1"
else
  # sed works by the line, so a progress bar reaches the log only when its line ends.
  LC_ALL=C sed -u 's/\r$//' >>"$1"
fi
[ -e "$2" ] && echo logged >>"$2"
