import os
import pty
import subprocess

import pytest

from pmsossm.pipeline import progress
from tests import mpi


def test_a_log_gets_few_plain_lines_with_the_time_left(monkeypatch, capsys):
    now = 0.0
    monkeypatch.setattr(progress.time, "monotonic", lambda: now)
    reporter = progress.Reporter(shown=True)
    reporter.begin("smoothing", 0.5)
    for now in range(1, 3600):
        reporter.update(0.5 + now / 7200)
    lines = capsys.readouterr().err.splitlines(keepends=True)
    assert lines[0] == "smoothing: 50%, 59 min 55 s left\n"
    assert 12 <= len(lines) <= 25


@pytest.mark.parametrize("launched", [False, True])
def test_a_terminal_gets_a_bar_even_through_the_launcher(launched):
    source = """
        from pmsossm.pipeline.progress import Reporter

        reporter = Reporter(shown=True)
        reporter.begin("a")
        reporter.update(0.5)
        reporter.clear()
    """
    terminal, device = pty.openpty()
    words = [*([mpi.launcher(), "-n", "1"] if launched else []), *mpi.script(source)]
    environment = os.environ | mpi.LAUNCH_ENVIRONMENT | {"TERM": "xterm"}
    subprocess.run(words, stdin=subprocess.DEVNULL, stderr=device, env=environment, check=True, timeout=60)
    shown = os.read(terminal, 4096).decode()
    os.close(terminal)
    os.close(device)
    assert shown.startswith("\ra [##########----------]  50%, ")
    assert shown.endswith(" \r")
