"""What keeps the suite itself from hanging."""

import signal
import subprocess
import sys
import threading

import pytest


def test_a_test_that_hangs_is_failed():
    remaining, interval = signal.getitimer(signal.ITIMER_REAL)
    assert remaining > 0 and interval > 0
    with pytest.raises(pytest.fail.Exception, match="did not end within"):
        signal.setitimer(signal.ITIMER_REAL, 0.001, interval)  # bring the limit forward
        threading.Event().wait(60)


def test_ctrl_c_reaches_a_child_process_however_the_suite_was_started():
    code = "import signal; signal.raise_signal(signal.SIGINT)"
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "KeyboardInterrupt" in ended.stderr
