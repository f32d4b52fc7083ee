"""Keeps a job on a threaded service from ending, so that a test can restart the service."""

import contextlib

import pytest

from benchmarks.harness import until
from workers.search.solver import Solver


@contextlib.contextmanager
def held_back_after(probes, variables):
    """Hold each run on a problem of this size, once all runs together have made these probes.

    A held run waits until it is stopped. This yields the list of the ended runs' probes.
    """
    run, made = Solver.run, []

    def run_or_wait(solver, planned, control, link):
        if len(control.x) == variables and sum(made) > probes:
            until(control.must_stop)
        outcome = run(solver, planned, control, link)
        made.append(outcome.probes)
        return outcome

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Solver, "run", run_or_wait)
        yield made
