"""The results as Markdown tables and as a plot."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterable
from pathlib import Path

from benchmarks.compare.cases import SOLVED, Result, Rules, gap

Results = dict[str, dict[str, Result]]  # by solver, then by problem

LABELS = {
    "deepen-2": "Deepen, 2 workers",
    "deepen-1": "Deepen, 1 worker",
    "scip": "SCIP",
    "slsqp": "Multistart SLSQP",
    "de": "SciPy DE",
    "pymoo": "pymoo GA",
}


class Report:
    """Of the problems that every solver has tried. The best found stands in for a best known."""

    def __init__(self, results: Results, rules: Rules) -> None:
        self._results = {solver: results[solver] for solver in LABELS if results.get(solver)}
        self._rules = rules
        tried = list(self._results.values())
        self._names = sorted(set(tried[0]).intersection(*tried)) if tried else []

    def markdown(self) -> str:
        rules, names = self._rules, self._names
        suites = sorted({name.split("/")[0] for name in names})
        groups = [[name for name in names if name.startswith(f"{s}/")] for s in suites]
        heads = [f"{suite} ({len(group)})" for suite, group in zip(suites, groups, strict=True)]
        heads += [f"Solved ({len(names)})", "Within 1%", "Feasible", "Mean time", "Gave up"]
        lines = [
            f"{rules.seconds:g} s a problem, seed {rules.seed}. Solved: feasible to "
            f"{rules.tolerance:g}, and within {SOLVED:g} of the best known value. Mean time: "
            "geometric, counting the limit where unsolved. Gave up: an error, or an operator "
            "that is not translated for the solver.",
            "",
            _line(["Solver", *heads]),
            _line(["---", *["--:"] * len(heads)]),
        ]
        for solver, results in self._results.items() if names else ():
            counts = [len(self._within(solver, group, SOLVED)) for group in (*groups, names)]
            counts += [len(self._within(solver, names, width)) for width in (0.01, math.inf)]
            times = self._times(solver)
            mean = statistics.geometric_mean(times + [rules.seconds] * (len(names) - len(times)))
            troubles = sum(bool(results[name].trouble) for name in names)
            lines.append(_line([LABELS[solver], *counts, f"{mean:.3g} s", troubles]))
        return "\n".join([*lines, *self._remarks(), ""])

    def plot(self, path: Path) -> None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(7, 4), dpi=130, layout="constrained")
        axes, limit = figure.subplots(), self._rules.seconds
        for solver in self._results:
            times = sorted(self._times(solver))
            steps = [0, *times, limit], [*range(len(times) + 1), len(times)]
            axes.step(*steps, where="post", label=LABELS[solver])
        axes.set(
            xscale="log", xlim=(min(1e-3, limit / 10), limit), ylim=(0, len(self._names) + 0.5)
        )
        axes.set(xlabel="Seconds", ylabel=f"Problems solved, of {len(self._names)}")
        axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
        axes.grid(alpha=0.3)
        axes.legend(loc="upper left")
        figure.savefig(path)

    def _remarks(self) -> Iterable[str]:
        solved = {s: set(self._within(s, self._names, SOLVED)) for s in self._results}
        ours = [solver for solver in solved if solver.startswith("deepen")]
        for solver, results in self._results.items():
            if ours and solver not in ours and (lost := solved[solver] - solved[ours[0]]):
                listed = ", ".join(sorted(lost))
                yield f"\nSolved by {LABELS[solver]} and not by {LABELS[ours[0]]}: {listed}."
            if refuted := [name for name in self._names if results[name].refuted]:
                yield f"\nA point from {LABELS[solver]} failed the check: {', '.join(refuted)}."

    def _times(self, solver: str) -> list[float]:
        solved = self._within(solver, self._names, SOLVED)
        return [self._results[solver][name].seconds or 0.0 for name in solved]

    def _within(self, solver: str, names: list[str], width: float) -> list[str]:
        def is_within(name: str, result: Result) -> bool:
            if result.cost is None:
                return False
            found = (cost for r in self._results.values() if (cost := r[name].cost) is not None)
            return gap(result.cost, min(found) if result.best is None else result.best) <= width

        return [name for name in names if is_within(name, self._results[solver][name])]


def _line(cells: Iterable[object]) -> str:
    return f"| {' | '.join(map(str, cells))} |"
