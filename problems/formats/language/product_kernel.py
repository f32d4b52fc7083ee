"""The product of two matrices of plain numbers.

BLAS is not used, because its order of addition depends on the processor and on the number of
threads. A problem must have the same coefficients on every machine that reads it.
"""

from __future__ import annotations

from problems.jit.kernels import Floats, Ints, Matrix, kernel


@kernel
def add_product(numbers: Floats, rows: Ints, columns: Ints, right: Matrix, result: Matrix) -> None:
    """Add `left @ right` to `result`, where `left` has `numbers` at these `rows` and `columns`.

    Each sum adds its terms in the order of `numbers`.
    """
    for entry in range(len(numbers)):
        factor, source, target = numbers[entry], right[columns[entry]], result[rows[entry]]
        for column in range(len(source)):
            target[column] += factor * source[column]
