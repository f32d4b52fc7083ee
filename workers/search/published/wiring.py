"""Chooses the parts for an algorithm, and allocates what a run needs."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from problems.graph import Graph
from problems.machine import Machine
from problems.model import Problem, Variable
from workers.search.contract import Insertion, Outcome, Run, Settings
from workers.search.control import Control
from workers.search.published.driver import search
from workers.search.published.space import Space
from workers.search.published.state import Candidates, Course, Functions, Strategy
from workers.search.published.units import Sample
from workers.search.rng import Random


class _Wiring(NamedTuple):
    """Chen 2001, Tables 2.1 and 4.1."""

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
        self._machine = Machine(problem)
        self._population = settings.population or wiring.population
        self._space = Space(problem.variables)
        self._strategy = Strategy(
            walks=wiring.walks,
            sweeps=wiring.sweeps,
            breeds=wiring.breeds,
            greedy_multipliers=(settings.multiplier_probes or wiring.multiplier_probes) == "greedy",
            anneals_x=(settings.x_insertion or wiring.insertion) == "annealing",
            anneals_multipliers=(settings.multiplier_insertion or wiring.insertion) == "annealing",
        )
        self._functions = Functions(
            address=self._machine.address,
            work=np.zeros(self._machine.work_size),
            outputs=len(problem.outputs),
            sense=problem.sense,
            lower=[row.lower for row in problem.constraints],
            upper=[row.upper for row in problem.constraints],
            tolerance=settings.tolerance,
        )
        self._no_start = np.full(len(problem.variables), math.nan)
        self._start = self._no_start if settings.start is None else np.array(settings.start, float)

    def run(self, run: Run, control: Control) -> Outcome:
        budget, constraints = min(run.probes, run.limit), len(self._functions.lower)
        course = Course(
            functions=self._functions,
            space=self._space,
            strategy=self._strategy,
            candidates=self._candidates(),
            control=control,
            random=Random(state=run.seed),
            budget=budget if len(self._space.free) else min(budget, 1),
            quality=run.quality,
            cost_scale=1.0,
            scales=np.ones(constraints),
        )
        search(course, Sample(constraints), self._start if run.from_start else self._no_start)
        return Outcome(control.peek(), control.probes, course.reached)

    def _candidates(self) -> Candidates:
        rows, space = self._population + 1, self._space
        by_variable, by_constraint = (rows, len(space.low)), (rows, len(self._functions.lower))
        return Candidates(
            size=self._population,
            x=np.zeros(by_variable),
            cost=np.zeros(rows),
            violations=np.zeros(by_constraint),
            multipliers=np.zeros(by_constraint),
            lagrangian=np.zeros(rows),
            steps=np.full(by_variable, (space.high - space.low) / 10),
            weights=np.ones(by_constraint),
            cursor=np.zeros(rows),
        )


def warm_up() -> None:
    """All four algorithms are one kernel, so any run loads it."""
    graph = Graph()
    problem = Problem("", graph, (Variable("x", 0.0, 1.0),), (), graph.variable(0))
    Published(problem, Settings()).run(Run(seed=0, probes=1), Control(1))
