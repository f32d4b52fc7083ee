"""Chooses the parts for an algorithm, and allocates what a run needs."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from problems.evaluation.machine import Machine
from problems.expressions.draft import GraphDraft
from problems.jit.rng import Random
from problems.model import Problem, Variable, Variables
from workers.search.contract import UNLIMITED, Insertion, Outcome, Run, Settings
from workers.search.control import Control
from workers.search.link import Link
from workers.search.published.driver import search
from workers.search.published.space import Space
from workers.search.published.state import Candidates, ProblemFunctions, RunState, Strategy
from workers.search.published.structured import StructuredFunctions
from workers.search.published.units import Sample
from workers.search.tape.build import tape_of_nodes

# The most nodes and edges for which a problem gets its own machine code. Compiling takes 20
# microseconds for each and cannot be stopped. Beyond this size, the code is hardly faster than the
# interpreting kernel that all problems share.
LARGEST_COMPILED = 10_000


class _Wiring(NamedTuple):
    """The parts and defaults of one algorithm (Chen 2001, Tables 2.1 and 4.1). See `Strategy`."""

    population: int
    walks: bool = False
    sweeps: bool = False
    breeds: bool = False
    multiplier_probes: str = "probabilistic"
    insertion: Insertion = "annealing"


_WIRINGS = {
    "csa": _Wiring(1, walks=True),
    "cga": _Wiring(30, breeds=True),
    "csaga": _Wiring(3, walks=True, breeds=True),
    "dlm": _Wiring(
        1, walks=True, sweeps=True, multiplier_probes="greedy", insertion="deterministic"
    ),
}


class Published:
    """A problem compiled for one of the published algorithms; `auto` stands for CSAGA here."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        wiring = _WIRINGS["csaga" if settings.algorithm == "auto" else settings.algorithm]
        graph = problem.graph
        # Plug-ins need machine code, since only that skips the calls in a branch that is not taken.
        compiled = graph.calls or len(graph) + len(graph.operand) <= LARGEST_COMPILED
        self._machine = Machine(problem) if compiled and not problem.is_structured else None
        space, constraints = Space(problem.variables), len(problem.constraints)
        self._sample = Sample(constraints)
        # Allocated once: the first runs of a ladder take less time than allocating would.
        self._state = RunState(
            functions=_functions(problem, self._machine, settings.tolerance),
            space=space,
            strategy=_strategy(wiring, settings),
            candidates=Candidates(settings.population or wiring.population, space, constraints),
            random=Random(),
            violations=np.zeros(constraints),
            scales=np.ones(constraints),
        )
        self._no_start = np.full(len(problem.variables), math.nan)
        self._start = self._no_start if settings.start is None else np.array(settings.start, float)
        self._fixed = bool((problem.variables.lower == problem.variables.upper).all())

    def run(self, run: Run, control: Control, link: Link | None = None) -> Outcome:
        state = self._state
        state.control, state.random.state, state.quality = control, run.seed, run.quality
        state.budget = min(run.probes, run.limit, 1 if self._fixed else UNLIMITED)
        search(state, self._sample, self._start if run.from_start else self._no_start)
        return Outcome(control.peek(), control.probes, state.reached)


def _strategy(wiring: _Wiring, settings: Settings) -> Strategy:
    return Strategy(
        walks=wiring.walks,
        sweeps=wiring.sweeps,
        strides=not wiring.sweeps and "strides" not in settings.without,
        breeds=wiring.breeds,
        greedy_multipliers=(settings.multiplier_probes or wiring.multiplier_probes) == "greedy",
        anneals_x=(settings.x_insertion or wiring.insertion) == "annealing",
        anneals_multipliers=(settings.multiplier_insertion or wiring.insertion) == "annealing",
    )


def _functions(problem: Problem, machine: Machine | None, tolerance: float) -> ProblemFunctions:
    outputs = problem.outputs
    functions = ProblemFunctions(
        work=np.zeros(machine.work_size if machine else len(outputs)),
        outputs=len(outputs),
        sense=problem.sense,
        lower=np.nan_to_num(problem.constraints.lower),
        upper=np.nan_to_num(problem.constraints.upper),
        tolerance=tolerance,
    )
    if machine:
        functions.address = machine.address
    elif problem.is_structured:
        functions.is_structured = True
        functions.structured = StructuredFunctions(problem, tolerance)
    else:
        functions.tape = tape_of_nodes(problem.graph, len(problem.variables), outputs)
    return functions


def warm_up() -> None:
    """Load the search kernel by making one tiny run. All four algorithms share that kernel."""
    draft = GraphDraft()
    objective = draft.variable(0)
    problem = Problem("", draft.graph(), Variables.of([Variable("x", 0.0, 1.0)]), (), objective)
    Published(problem, Settings()).run(Run(seed=0, probes=1), Control(1))
