"""Large arrays return from their packed pickle exactly as they were."""

import pickle

import numpy as np
import pytest

from problems.packing import packed

SIZE = 60_001


def with_last(values: np.ndarray, last: float) -> np.ndarray:
    values[-1] = last
    return values


SHORTENED = {
    "flags": np.arange(SIZE) % 3 == 0,
    "constant": np.full(SIZE, 0.1),
    "undefined": np.full(SIZE, np.nan),
    "negative zeros": np.full(SIZE, -0.0),
    "small integers": np.arange(SIZE) % 256 - 128.0,
    "rising": np.arange(SIZE, dtype=np.int32) * 255,
    "a step that overflows": with_last(np.arange(SIZE, dtype=np.int32), -(2**31)),
    "strided": np.arange(2 * SIZE, dtype=np.int32)[::2],
}
OTHERS = {
    **{f"ends with {last}": with_last(np.zeros(SIZE), last) for last in (-0.0, 0.5, 128, np.nan)},
    "falling": -np.arange(SIZE, dtype=np.int32),
    "matrix": np.ones((SIZE, 2)),
}


@pytest.mark.parametrize("name", [*SHORTENED, *OTHERS])
def test_an_array_returns_with_the_same_bits(name: str) -> None:
    array = (SHORTENED | OTHERS)[name]
    pickled = packed([array, array])
    back, again = pickle.loads(pickled)
    assert back is again
    assert back.flags.writeable
    assert (back.dtype, back.shape, back.tobytes()) == (array.dtype, array.shape, array.tobytes())
    assert (len(pickled) < array.nbytes / 3) == (name in SHORTENED)
