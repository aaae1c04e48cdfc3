# Starts a job's runner, and carries its output to the log and to a tmux pane. It needs no daemon.
#
#   perl relay.pl SPOOL/ID COMMAND...
#
# SPOOL/ID.launch says how, and SPOOL/ID.status takes the report; spool.ts describes both. The job's
# terminal is this program's own, so the pane only shows it. Perl, and no module, because this runs
# once for each job: it takes 2 ms to start, where Deno takes 30.

my ($base, @command) = @ARGV;
my %job = map { split /=/, $_, 2 } split /\0/, slurp("$base.launch");
exit 1 unless $job{mode};

# These are the same on x86-64 and arm64.
my ($TCGETS, $TCSETS, $TIOCSCTTY, $TIOCGPGRP, $TIOCSPGRP) = (0x5401, 0x5402, 0x540E, 0x540F, 0x5410);
my ($TIOCGWINSZ, $TIOCSWINSZ, $TIOCGPTN, $TIOCSPTLCK) = (0x5413, 0x5414, 0x80045430, 0x40045431);
my ($O_RDWR, $O_NOCTTY, $O_NONBLOCK, $F_SETFL) = (2, 0400, 04000, 4);
my ($EINTR, $EAGAIN, $WNOHANG, $PR_SET_CHILD_SUBREAPER) = (4, 11, 1, 36);
my ($SIGUSR1, $SIGTTIN, $SIGTTOU, $VSUSP_AT) = (10, 21, 22, 27);

my $MOST_UNSHOWN_BYTES = 2**20;

my ($source, $terminal);    # The job's output, and the job's end of its terminal
my ($pane, $pane_modes, $pane_size, $login);
my ($unshown, $untyped, $held_return) = ("", "", "");
my ($runner, $exit_code, $told_to_finish, $was_terminated, $may_be_paused);

sub slurp {
  open my $file, "<", $_[0] or return "";
  local $/;
  return <$file> // "";
}

sub report {
  -e "$base.status" and open my $file, ">>", "$base.status" or return;
  syswrite $file, "$_[0]\n";
}

# The fields of /proc/PID/stat, numbered as in proc(5).
sub process {
  my ($name, $rest) = slurp("/proc/$_[0]/stat") =~ /\((.*)\) (.*)/s or return;
  return (undef, $_[0], $name, split " ", $rest);
}

sub lives { return ((process($_[0]))[3] // "X") !~ /[ZX]/ }

sub children { return split " ", slurp("/proc/$_[0]/task/$_[0]/children") }

sub descendants { return map { ($_, descendants($_)) } children($_[0]) }

# Whether the condition came true within that many seconds.
sub within {
  my ($seconds, $condition) = @_;
  for (my $pause = 0.0005; $pause < $seconds; $pause *= 2) {
    return 1 if $condition->();
    select undef, undef, undef, $pause;
  }
  return $condition->();
}

## The log

sub fail {
  report("error $_[0]: $!");
  exit 1;
}

open my $log, "+>>", $job{log} or fail("its log cannot be opened");

# A log grows while there is room. After that it keeps its start, a marked gap, and its end.
my ($unchecked, $gap_at, $gap_bytes, $gap_mark, $gap_why, $end_bytes) = (-1);
my ($unwritten, $lost_bytes) = ("", 0);
my ($SMALLEST_CUT_LOG, $MOST_UNWRITTEN) = (2**14, 2**16);
my %GAP_REASONS = (
  limit => "the log reached daemon.max_log_size",
  disk => "the disk was nearly full",
  lost => "the log could not be written",
);

sub least { return (sort { $a <=> $b } @_)[0] }

sub gap_mark {
  my ($why, $bytes) = @_;
  return "\n[gflow: $bytes bytes of output are missing here, because $GAP_REASONS{$why}.]\n";
}

sub report_cut {
  my ($why) = @_;
  report("cut $why") unless slurp("$base.status") =~ /^cut $why$/m;
}

# How much more the log may take, why no more, and how much of its end to keep after that.
sub room {
  my ($size, @rooms) = (-s $log);
  syscall $job{fstatfsCall} + 0, fileno $log, my $figures = "\0" x 256;
  my (undef, $block, $blocks, undef, $free) = unpack "Q5", $figures;
  if ($blocks) {
    # Left to the state, to other jobs' logs and to checkpoints.
    my $floor = least(2**28, $block * $blocks / 8);
    push @rooms, [$block * $free - $floor, "disk", int least(2**20, $floor / 16)];
  }
  if ($job{maxLogBytes}) {
    my $end = int least(2**20, $job{maxLogBytes} / 4);
    push @rooms, [$job{maxLogBytes} - 2 * $end - 256 - $size, "limit", $end];
  }
  my ($tightest) = sort { $a->[0] <=> $b->[0] } @rooms;
  return @{ $tightest // [9**9**9] };
}

# Drops what lies between the gap and the end that is kept.
sub widen_gap {
  my $kept_from = (-s $log) - $end_bytes;
  sysseek $log, $kept_from, 0;
  sysread $log, my $end, $end_bytes;
  $gap_bytes += $kept_from - $gap_at - length $gap_mark;
  $gap_mark = gap_mark($gap_why, $gap_bytes);
  truncate $log, $gap_at;
  $unwritten = $gap_mark . $end . $unwritten;
  report_cut($gap_why);
}

sub make_room {
  my ($bytes) = @_;
  if (defined $gap_at) {
    return if (-s $log) + $bytes - $gap_at - length $gap_mark <= 2 * $end_bytes;
    return widen_gap() if (room())[0] < 16 * $end_bytes;
    ($gap_at, $unchecked) = (undef, -1);
  }
  return if ($unchecked -= $bytes) >= 0;
  (my $room, $gap_why, $end_bytes) = room();
  # Other logs take of the same room, so only a part of it is used before the next look.
  $unchecked = least($room / 16, 2**20);
  return if $room >= $bytes || ($gap_why eq "disk" && -s $log < $SMALLEST_CUT_LOG);
  ($gap_at, $gap_bytes, $gap_mark) = (-s $log, 0, "");
}

# On a full disk the job goes on. Its latest output waits here until there is room.
sub flush_log {
  if ($lost_bytes) {
    my $mark = gap_mark("lost", $lost_bytes);
    return if syswrite($log, $mark) < length $mark;
    $lost_bytes = 0;
  }
  send_some($log, \$unwritten) if $unwritten ne "";
}

sub write_log {
  my ($text) = @_;
  while ($text ne "") {
    my $piece = substr $text, 0, least($end_bytes || 1024, 65536), "";
    make_room(length $piece);
    $unwritten .= $piece;
    flush_log();
  }
  my $excess = length($unwritten) - $MOST_UNWRITTEN;
  return if $excess <= 0;
  report_cut("lost") unless $lost_bytes;
  $lost_bytes += length substr $unwritten, 0, $excess, "";
}

# A terminal makes each LF a CRLF. This takes that back, and leaves a progress bar's lone CR.
sub without_returns {
  my $text = $held_return . $_[0];
  $held_return = $text =~ s/\r\z// ? "\r" : "";
  $text =~ s/\r\n/\n/g;
  return $text;
}

## The pane

sub open_pane {
  sysopen $pane, $job{paneTerminal}, $O_RDWR | $O_NOCTTY | $O_NONBLOCK or return undef $pane;
  $pane_modes = "\0" x 64;
  ioctl $pane, $TCGETS, $pane_modes;
  # Raw, since the job's own terminal does the editing, the echo and Ctrl-C.
  my $raw = $pane_modes;
  substr($raw, $_, 4) = "\0" x 4 for 0, 4, 12;
  ioctl $pane, $TCSETS, $raw;
  my ($session) = slurp("/proc/$job{paneServer}/cgroup") =~ m{/session-(\w+)\.scope};
  $login = "/run/systemd/sessions/$session" if $session;
}

sub copy_size {
  my $size = "\0" x 8;
  ioctl $pane, $TIOCGWINSZ, $size or return;
  return if substr($size, 0, 8) eq $pane_size;
  $pane_size = substr $size, 0, 8;
  ioctl $source, $TIOCSWINSZ, $size;
}

sub show {
  my ($text) = @_;
  # A bar that was drawn for a wider window must not wrap, or each redraw would take a new line.
  $text =~ s/\r(?=[^\r\n])([^\r\n]*)/\r\e[?7l$1\e[?7h/g;
  $unshown .= $text;
  # A tmux that is slow or stuck misses output, and never holds up the job.
  $unshown = substr $unshown, -$MOST_UNSHOWN_BYTES / 2 if length $unshown > $MOST_UNSHOWN_BYTES;
}

sub send_some {
  my ($file, $bytes) = @_;
  substr($$bytes, 0, syswrite($file, $$bytes) // 0) = "";
}

sub read_pane {
  my $count = sysread $pane, my $typed, 4096;
  return if !defined $count && ($! == $EAGAIN || $! == $EINTR);
  return lose_pane() unless $count;
  if ($job{noInput}) {
    signal_groups("INT") if $typed =~ /\x03/;
    return;
  }
  settle_foreground();
  $may_be_paused = $1 eq "\x13" if $typed =~ /.*([\x11\x13])/s;
  $untyped .= $typed;
}

# After Ctrl-S a job hangs in its next print, and would never get as far as saving. This is Ctrl-Q.
sub resume_if_stopping {
  return unless slurp("$base.status") =~ /^stopping$/m;
  $may_be_paused = 0;
  $untyped .= "\x11";
}

# Whether systemd took the session away at a logout or a shutdown, and no person killed it.
sub pane_went_with_login {
  within(1, sub { !lives($job{paneHolder}) });
  return 1 if slurp("$base.status") =~ /^unshown$/m;
  return 1 if -d "/run/systemd/system" && `systemctl is-system-running 2>&1` =~ /^stopping/;
  return $login && slurp($login) !~ /^STATE=(?:online|active)$/m && !lives($job{paneServer});
}

sub lose_pane {
  undef $pane;
  $unshown = "";
  return if defined $exit_code;
  if (pane_went_with_login()) {
    write_log("\n[gflow: The job's tmux session went away with a login. The job runs on.]\n");
    return;
  }
  report("hangup");
  signal_groups($_) for "HUP", "CONT";
}

sub close_pane {
  my $is_kept = $job{keepSession};
  show("\r\n[gflow: the job ended with exit code $exit_code. This shell is not part of it.]\r\n")
    if $is_kept;
  within(0.2, sub { send_some($pane, \$unshown); $unshown eq "" });
  if ($is_kept) {
    ioctl $pane, $TCSETS, $pane_modes;
    within(2, sub { (process($job{paneHolder}))[34] & 1 << $SIGUSR1 - 1 });
    kill USR1 => $job{paneHolder};
    return;
  }
  kill KILL => -$job{paneHolder};
  # The session's name is free once tmux has closed the pane.
  vec(my $wanted, fileno $pane, 1) = 1;
  while (select(my $ready = $wanted, undef, undef, 1) != 0) {
    last unless sysread($pane, my $ignored, 4096) || $! == $EAGAIN;
  }
}

## The job's terminal

sub open_terminal {
  sysopen $source, "/dev/ptmx", $O_RDWR | $O_NOCTTY or return;
  my ($unlocked, $number, $modes) = (pack("i", 0), pack("i", 0), "\0" x 64);
  ioctl $source, $TIOCSPTLCK, $unlocked and ioctl $source, $TIOCGPTN, $number or return;
  sysopen $terminal, "/dev/pts/" . unpack("i", $number), $O_RDWR | $O_NOCTTY or return;
  # No shell is there to bring a job back from Ctrl-Z.
  ioctl $terminal, $TCGETS, $modes;
  substr($modes, $VSUSP_AT, 1) = "\0";
  ioctl $terminal, $TCSETS, $modes;
  ioctl $source, $TIOCSWINSZ, my $size = pack "S4", 48, 160, 0, 0;
  # Without input it has no /dev/tty either, on which a program could ask for a password.
  ioctl $terminal, $TIOCSCTTY, 0 unless $job{noInput};
  return 1;
}

sub give_terminal {
  local $SIG{TTOU} = "IGNORE";
  ioctl $source, $TIOCSPGRP, my $group = pack "i", $_[0];
}

sub payload_group {
  my ($payload) = children($runner);
  return $payload && (process($payload))[5] || $runner;
}

sub foreground {
  ioctl $source, $TIOCGPGRP, my $group = pack "i", 0;
  return unpack "i", $group;
}

sub signal_groups {
  my %groups = map { ($_, 1) } grep { $_ } $runner, payload_group(), foreground();
  kill $_[0] => -$_ for keys %groups;
}

# `timeout` moves its program to a process group of its own, where the terminal stops it as soon as
# it reads or sets a mode. In a user's shell that group would have the terminal, so it gets it here.
sub settle_foreground {
  for my $pid (descendants($$)) {
    my ($state, $group, $session, $stopped_by) = (process($pid))[3, 5, 6, 52];
    next unless $state eq "T" && $session == $$;
    # Before Linux 5.17 the signal is not shown.
    my $wants_terminal = $stopped_by == $SIGTTIN || $stopped_by == $SIGTTOU ||
      ($stopped_by == 0 && $group != foreground() && (process($group))[2] eq "timeout");
    next unless $wants_terminal;
    give_terminal($group);
    kill CONT => -$group;
    return;
  }
  my $current = foreground();
  give_terminal(payload_group()) if $current == $runner || !kill 0 => -$current;
}

## The run

sub start_runner {
  my ($output) = @_;
  my $own = "$$ " . (process($$))[22];
  my $pid = fork // fail("no process can be started");
  return $pid if $pid;
  setpgrp 0, 0;
  give_terminal($$) if $terminal;
  report("relay $$ $own");
  open STDIN, "<&", $terminal if $terminal && !$job{noInput};
  open STDOUT, ">&", $output;
  open STDERR, ">&", $output;
  exec { $command[0] } @command;
  fail("$command[0] cannot be run");
}

# Returns whether there was any.
sub read_output {
  my $count = sysread $source, my $bytes, 65536;
  return 0 if !defined $count && ($! == $EAGAIN || $! == $EINTR);
  return undef unless $count;
  write_log($terminal ? without_returns($bytes) : $bytes);
  show($bytes) if $pane;
  return 1;
}

# Returns whether any process is left. As their subreaper, this gets all of the job's orphans.
sub reap {
  while ((my $pid = waitpid -1, $WNOHANG) >= 0) {
    return 1 if $pid == 0;
    $exit_code = $? & 127 ? 128 + ($? & 127) : $? >> 8 if $pid == $runner;
  }
  return 0;
}

sub carry {
  my ($is_open, $pause, $touched) = (1, 0.1, time);
  while (reap() && !($told_to_finish && defined $exit_code)) {
    my ($readable, $writable) = ("", "");
    vec($readable, fileno $source, 1) = 1 if $is_open;
    vec($writable, fileno $source, 1) = 1 if $is_open && $untyped ne "";
    vec($readable, fileno $pane, 1) = 1 if $pane && length $untyped < 4096;
    vec($writable, fileno $pane, 1) = 1 if $pane && $unshown ne "";
    my $ready = select $readable, $writable, undef, $pause;
    copy_size() if $pane;
    utime undef, undef, "$base.status" and $touched = time if abs(time - $touched) >= 30;
    if ($ready == 0) {
      flush_log();
      resume_if_stopping() if $may_be_paused;
      settle_foreground() if $terminal && !$job{noInput} && !defined $exit_code;
      $pause *= 2 if $pause < 1;
    }
    next if $ready <= 0;
    if ($is_open && vec $readable, fileno $source, 1) {
      $is_open = defined read_output();
      # The output ends an instant before its last process does.
      $pause = $is_open ? 0.1 : 0.001;
    }
    read_pane() if $pane && vec $readable, fileno $pane, 1;
    send_some($source, \$untyped) if $is_open && $untyped ne "";
    send_some($pane, \$unshown) if $pane && $unshown ne "";
  }
  # Bounded, since a process that is no part of the job may go on writing.
  for (1 .. 1000) { last unless read_output() }
  write_log($held_return);
  flush_log();
  report_cut("lost") if $unwritten ne "";
}

# Handlers, because the job would inherit a signal that is ignored.
$SIG{$_} = sub { } for qw(HUP INT QUIT USR2 PIPE CHLD XFSZ);
$SIG{TERM} = sub { report("terminated relay") unless $was_terminated++ };
$SIG{USR1} = sub { $told_to_finish = 1 };
syscall $job{prctlCall} + 0, $PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0;

my $output;
if ($job{mode} eq "terminal") {
  open_terminal() or fail("no terminal can be opened");
  open_pane() if $job{paneTerminal};
  copy_size() if $pane;
  $output = $terminal;
} else {
  pipe $source, $output or fail("no pipe can be opened");
}
fcntl $source, $F_SETFL, $O_NONBLOCK;
$runner = start_runner($output);
close $output;
carry();

# A launch that was repeated has two relays, and the one whose runner has the claim counts.
my ($claimant) = slurp("$base.status") =~ /^claim (\d+)/m;
exit unless $claimant == $runner;
close_pane() if $pane;
report("logged");
