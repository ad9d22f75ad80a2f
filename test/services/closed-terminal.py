"""Runs a command on a terminal, sends it SIGHUP, and then closes the terminal."""

import os
import pty
import signal
import sys

child, terminal = pty.fork()
if child == 0:
    os.execv(sys.argv[1], sys.argv[1:])


def wait_for(text):
    seen = b""
    while text not in seen:
        seen += os.read(terminal, 4096)


signal.signal(signal.SIGALRM, lambda *_: os.kill(child, signal.SIGKILL))
signal.alarm(50)
wait_for(b"Outturn is running")
os.kill(child, signal.SIGHUP)
wait_for(b"reloaded the configuration")
os.close(terminal)
print("reloaded, then exited", os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
