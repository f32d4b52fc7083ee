"""A process that ends while one of its threads is inside LLVM or HiGHS."""

import subprocess
import sys

import pytest

BUSY = """
import atexit, threading, time
from llvmlite.binding import ffi
from workers.pool import leaving

inside, exiting = threading.Event(), threading.Event()
atexit.register(exiting.set)  # this runs before the handlers of `leaving`

def compile():
    with ffi.lib._lock:
        inside.set()
        exiting.wait()
        time.sleep({seconds})  # a process that does not wait for the call ends meanwhile
        print("left LLVM", flush=True)

threading.Thread(target=compile, daemon=True).start()
inside.wait()
print("answer")
"""

# A market split, which HiGHS does not finish. The slow object holds the interpreter's end open.
SOLVING = """
import sys, threading, time
import numpy as np
from workers.pool import leaving
from workers.search.control import Control
from workers.search.linear import gate, highs
from workers.search.linear.program import Program

class Slow:
    def __del__(self, sleep=time.sleep):
        sleep(0.5)

weights = np.random.default_rng(1).integers(1, 100, size=(6, 50))
sides, zeros, ones = weights.sum(axis=1) // 2.0, np.zeros(50), np.ones(50)
program = Program(
    np.arange(50), zeros, zeros, 0.0, zeros, ones, ones, sides, sides,
    np.arange(0, 301, 50), np.tile(np.arange(50), 6), weights.ravel() * 1.0, zeros,
)
inside = threading.Event()

def run_and_tell(solver, run=gate.run):
    solver.cbMipInterrupt.subscribe(lambda event: inside.set())
    run(solver)
    inside.set()

gate.run = run_and_tell
arguments = program, {seconds} * 1e9, highs.HighsGoal.FIND, 1, Control(0), False
threading.Thread(target=highs.solve, args=arguments, daemon=True).start()
inside.wait()
sys.slow = Slow()
print("answer")
"""


def run(script):
    return subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=100
    )


def test_a_program_waits_for_the_call_in_progress():
    ended = run(BUSY.format(seconds=0.5))
    assert (ended.returncode, ended.stdout) == (0, "answer\nleft LLVM\n")


def test_the_command_leaves_at_once_with_its_status_and_output():
    ended = run(BUSY.format(seconds=1000) + "leaving.ends_with(3)")
    assert (ended.returncode, ended.stdout) == (3, "answer\n")


@pytest.mark.parametrize(
    ("seconds", "last", "status"), [(0.5, "", 0), (1000, "leaving.ends_with(3)", 3)]
)
def test_highs_at_work_does_not_abort_a_process(seconds, last, status):
    ended = run(SOLVING.format(seconds=seconds) + last)
    assert (ended.returncode, ended.stdout, ended.stderr) == (status, "answer\n", "")
