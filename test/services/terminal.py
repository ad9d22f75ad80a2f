"""Runs a command on a terminal whose output is stopped, as by Ctrl-S, until standard input ends."""

import os
import pty
import subprocess
import sys
import termios

_, terminal = pty.openpty()
termios.tcflow(terminal, termios.TCOOFF)
command = subprocess.Popen(sys.argv[1:], stdin=subprocess.DEVNULL, stdout=terminal, stderr=terminal)
os.read(0, 1)
command.kill()
command.wait()
