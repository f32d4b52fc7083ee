"""A child process ends with the program that started it."""

import subprocess
import sys

import psutil
import pytest

from benchmarks.harness import alive, until

CALLER = """
import os, sys
import deepen
from deepen.simulators.process import Process
{}
if os.fork():
    print(flush=True)
sys.stdin.read()
"""
STARTS = {
    "engine": "deepen.solve('g06', algorithm='csa', max_probes=10)",
    "function": "(kept := Process(abs)).start(lambda: False)",
}


@pytest.mark.parametrize("start", STARTS.values(), ids=STARTS)
def test_a_child_ends_with_its_caller_although_a_fork_of_the_caller_lives_on(start):
    command = [sys.executable, "-c", CALLER.format(start)]
    with psutil.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as caller:
        assert caller.stdout.readline()
        child, fork = sorted(caller.children(), key=lambda own: own.cmdline() == command)
        caller.kill()
        until(lambda: not alive(child))
        assert alive(fork)  # it ends when its standard input is closed
