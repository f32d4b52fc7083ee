"""The exact first derivatives of a problem's rows at a point."""

from __future__ import annotations

from typing import Any

import numpy as np

from problems.errors import ProblemError
from problems.formats.reading import read_problem, read_start
from problems.presolve.model import RowTable
from workers.search.sparse.factor import TooDense
from workers.search.tape.build import build_tape
from workers.search.tape.derivatives import Derivatives, differentiate

_MOST_ENTRIES = 50_000_000  # of the dense matrix


def jacobian(document: Any, data: dict[str, Any], point: dict[str, Any]) -> dict[str, Any]:
    """Return the `values` of the document's rows at a point, and their `slopes` as a matrix.

    The matrix has a column for each continuous variable that is not fixed. The result also has
    those variables' `names`, their values `x`, and their bounds `lower` and `upper`.
    """
    problem = read_problem(document, data=data)
    variables, x = problem.variables, np.array(read_start(problem, point), float)
    rows = RowTable.of(problem.constraints.node)
    tape = build_tape(problem.graph, len(x), problem.objective, rows)
    values = tape.row_values(x)
    try:
        if len(rows) * len(x) > _MOST_ENTRIES:
            raise TooDense
        derivatives = Derivatives(tape)
    except TooDense:
        raise ProblemError("the fit has too many residuals and parameters for this") from None
    differentiate(derivatives)
    slopes = np.zeros((len(rows), len(x)))
    for row, node in enumerate(tape.rows.tolist()):
        entries = slice(derivatives.start[node], derivatives.start[node + 1])
        slopes[row, derivatives.variable[entries]] = derivatives.gradient[entries]
    free = np.flatnonzero(~variables.discrete & (variables.lower < variables.upper))
    return {
        "values": values,
        "slopes": slopes[:, free],
        "names": [variables.names[index] for index in free.tolist()],
        "x": x[free],
        "lower": variables.lower[free],
        "upper": variables.upper[free],
    }
