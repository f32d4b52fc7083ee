"""Reads many similar constraints, which a program has written out one by one, as if in a loop.

Constraints that differ only in their numbers and names share a pattern, which is parsed once.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from functools import partial

import numpy as np

from problems.formats.language.batch import MIN_BATCH_ITERATIONS, Recorder, Turns
from problems.formats.language.columns import insist
from problems.formats.language.evaluator import Evaluator
from problems.formats.language.parser import Syntax, parse
from problems.formats.language.source_map import SourceMap

Row = tuple[int, float, float]  # node, lower, upper

# Splitting a text with this pattern gives triples: the text between two leaves, a number or None,
# and a name or None. Function names, and a number and a name that touch as in 2x, count as text
# between leaves.
_LEAF = re.compile(
    r"(?<![\w.])(?:((?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d++)?+)|([A-Za-z_]\w*+))(?![\w.(])",
    re.ASCII,
)
_PLAIN = re.compile(r"[\w\s.+\-*/^()\[\],<>=]*+", re.ASCII)
_FEWEST_ALIKE = 20
_LONGEST = 100_000  # characters; a longer text is seldom like another


def read_patterns(
    evaluator: Evaluator, texts: Sequence[object], source_map: SourceMap | None
) -> dict[int, Row]:
    """Read together the constraint texts that differ only in their numbers and names.

    Return the graph node, lower bound and upper bound of each, keyed by its index in `texts`. A
    text is left out if too few others are like it, or if its group cannot be evaluated in arrays.
    The caller must read those texts one by one.
    """
    if len(texts) < MIN_BATCH_ITERATIONS:
        return {}
    patterns: dict[tuple[object, ...], dict[int, list[str]]] = {}
    for index, text in enumerate(texts):
        if isinstance(text, str) and len(text) < _LONGEST and _PLAIN.fullmatch(text):
            pieces = _LEAF.split(text)
            patterns.setdefault((*pieces[::3], *map(type, pieces[1::3])), {})[index] = pieces
    rows: dict[int, Row] = {}
    for alike in patterns.values():
        if len(alike) >= _FEWEST_ALIKE:
            record = partial(source_map.compare_pattern, alike) if source_map else None
            with evaluator.batch.attempt(None):
                rows.update(zip(alike, _rows(evaluator, list(alike.values()), record), strict=True))
    return rows


def _rows(evaluator: Evaluator, texts: list[list[str]], record: Recorder | None) -> list[Row]:
    """Return the graph node, lower bound and upper bound of each of several similar constraints.

    Each text has been split at its numbers and names, and the texts differ only in those. So only
    the first is parsed, and it is evaluated as a loop over the pieces that differ.
    """
    first, columns = [piece or "" for piece in texts[0]], evaluator.batch.columns
    tree, turns = parse("".join(first), evaluator.builder.limits), Turns(len(texts), {})
    columns.spend(len(texts), len(first))
    leaves = _leaves(tree)
    starts = itertools.accumulate(map(len, first), initial=0)
    for start, words in zip(starts, zip(*texts, strict=True), strict=False):
        if words.count(words[0]) == len(words):
            continue
        # A leaf that differs between the texts becomes a loop variable. Its name consists of
        # digits, so it cannot clash with a name of the user's.
        insist(start in leaves)
        leaf, name = leaves[start], str(start)
        if leaf.kind == "number":
            turns.names[name] = np.array(list(map(float, words)))
            insist(np.isfinite(turns.names[name]).all())
        else:
            turns.names[name] = columns.of(list(map(evaluator.names.get, words)))
        leaf.kind, leaf.data = "name", name
    rows = evaluator.batch.rows(tree, turns, record)
    return list(zip(*(column.tolist() for column in rows), strict=True))


def _leaves(tree: Syntax) -> dict[int, Syntax]:
    """Return the tree's numbers and names, except function names, keyed by position in the text."""
    leaves, waiting = {}, [tree]
    while waiting:
        tree = waiting.pop()
        insist(tree.kind != "loop")
        if tree.kind in ("number", "name"):
            leaves[tree.position] = tree
        waiting += tree.parts[tree.kind == "call" :]
    return leaves
