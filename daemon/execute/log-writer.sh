# Copies a tmux pane's output to the file $log, and reports in $status when the last byte is there.
# The shell that tmux starts for the pipe sources this.
#
# The terminal has made every LF a CRLF; this takes that back, and leaves a progress bar's lone CR.

if command -v perl >/dev/null; then
  unset PERL5OPT PERL_UNICODE PERLIO
  # Write errors are ignored: on a full disk the job goes on, and only its output is lost.
  LC_ALL=C exec perl -e '
    while (sysread STDIN, $_, 65536, length) {
      $held = s/\r\z// ? "\r" : "";
      s/\r\n/\n/g;
      syswrite STDOUT, $_;
      $_ = $held;
    }
    syswrite STDOUT, $_;
    -e $ARGV[0] and open STATUS, ">>", $ARGV[0] and syswrite STATUS, "logged\n";' "$status" >>"$log"
fi

# sed works by the line, so a progress bar reaches the log only when its line ends.
LC_ALL=C sed -u 's/\r$//' >>"$log"
[ -e "$status" ] && echo logged >>"$status"
