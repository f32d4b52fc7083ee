"""Which variables a walk takes next. A large model is worked in blocks that fit the cache."""

from __future__ import annotations

from problems.jit.kernels import inline
from problems.jit.rng import below, uniform
from workers.search.annealing.walker import Walker

_LARGE = 2048  # with more variables or terms of a row than this, probes wait for memory
_BLOCK = 64  # variables in a block, which is small enough to stay in the cache
_PASSES = 4  # passes over a block before the next, so that most probes find it cached
_LOCAL = 0.9  # the share of partners drawn nearby; the rest let distant variables meet


@inline
def next_variable(walker: Walker) -> int:
    """Advance to the next variable to probe, and return its index."""
    count = walker.tape.variables
    walker.turn += 1
    if count > _LARGE and walker.turn % _BLOCK == 0:
        walker.passes = (walker.passes + 1) % _PASSES
        walker.turn -= _BLOCK if walker.passes else 0
    if walker.turn >= count:
        walker.turn = 0
        if count > _LARGE and count % _BLOCK:
            walker.passes = (walker.passes + 1) % _PASSES
            walker.turn = count - count % _BLOCK if walker.passes else 0
    return walker.turn


@inline
def nearby(walker: Walker, own: int, count: int) -> int:
    """Return a random index below `count`. If `count` is large, the index is mostly near `own`."""
    if count > _LARGE and uniform(walker.random) < _LOCAL:
        return (own + count - _BLOCK + below(walker.random, 2 * _BLOCK)) % count
    return below(walker.random, count)
