"""Progress keeps out of the user's output, and says how long is left."""

import os
import subprocess
import sys
from contextlib import suppress

import pytest

from jcrr.runtime import progress

PRINTING = """
import threading
from jcrr.runtime import progress
progress.PATIENCE = 0
with progress.track("Replicates", 2) as advance:
    for thread in threading.enumerate():
        if isinstance(thread, threading.Timer):
            thread.join()
    print("mine")
    advance()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_what_is_printed_under_a_bar_reaches_standard_output():
    screen, terminal = os.openpty()
    command, environment = [sys.executable, "-c", PRINTING], os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # how Linux ends a terminal
            while part := os.read(screen, 4096):
                shown += part
        os.close(screen)
        assert process.stdout.read() == b"mine\n"
    assert b"Replicates 1/2" in shown and b"mine" not in shown


def test_the_time_left_follows_the_pace_of_this_run_alone(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: clock[0]}))
    resumed, endless = progress._Progress("Replicates", 1000, 900), progress._Progress("Fitting", None, 0)
    assert str(resumed) == "Replicates 900/1000"
    clock[0] = 60.0
    resumed.advance(10)
    endless.advance(10, "start 2")
    assert str(resumed) == "Replicates 910/1000 (about 9 min left)"
    assert str(endless) == "Fitting: start 2"
    assert [progress.time_left(10, 1, more) for more in (3, 900, 0)] == [
        "about 30 s left",
        "about 2.5 h left",
        "",
    ]
