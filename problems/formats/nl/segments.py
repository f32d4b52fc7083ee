"""Checks the segments of a .nl file, which may come in any order, and extracts their content."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from problems import plugins
from problems.errors import ProblemError
from problems.expressions.graph import Floats, IndexArray, spans
from problems.expressions.terms import Builder, Scalar, Term
from problems.formats.nl.assembly import NUMBER, RARE, Bodies, assemble
from problems.formats.nl.choices import Complements, OrderedSet
from problems.formats.nl.header import CUT_SHORT, Header
from problems.formats.nl.items import Items
from problems.formats.nl.opcodes import OPCODES
from problems.formats.nl.scanner import COMPLEMENTS
from problems.limits import Limits
from problems.model import Variables
from problems.spelling import quoted

# The suffixes that number and order special ordered sets. Users write the first pair, and AMPL
# writes the second for piecewise-linear terms.
_SET_SUFFIXES = (("sosno", "ref"), ("sos", "sosref"))
# AMPL's library reads a value of `sos` as bits. One marks a set of type 2. Another marks a binary
# of AMPL's own formulation, which is no member. The bits from the fifth up number the set.
_TYPE_TWO, _AUXILIARY, _SET_SHIFT = 1, 2, 4
_EQUAL_SIDES = 4  # the bound code for equal lower and upper bounds


class Segments:
    """The segments of a .nl file, checked against its header and against each other."""

    def __init__(self, header: Header, data: bytes, objective: int | None, old_sets: bool) -> None:
        """Scan a file. Only the objective with the index `objective` is built, or none."""
        self.header, self._old_sets = header, old_sets
        self.warnings: list[str] = []
        items = self._items = Items(header, data)
        self._openers = np.append(np.flatnonzero(items.kind < ord("a")), len(items.kind))
        self._functions = self._read_functions()
        self.sets = list(self._read_sets())
        self._width = header.variables + sum(own.switches for own in self.sets)
        self._check_pairs()
        self._defined = self._number_definitions()
        rows, goals = header.constraints, header.objectives
        counts = {"C": rows, "J": rows, "O": goals, "G": goals, "L": header.logical_constraints}
        self._opener = {letter: self._by_index(letter, count) for letter, count in counts.items()}
        self._check_complete()
        chosen = slice(0) if objective is None else slice(objective, objective + 1)
        self._opener |= {letter: self._opener[letter][chosen] for letter in "OG"}
        self.maximize = bool(items.value[self._opener["O"]].any())

    def intervals(self, letter: str) -> tuple[Floats, Floats]:
        """Return the lower and upper bounds of the variables (`b`) or the constraints (`r`)."""
        items = self._items.find(letter)[::2]
        lower, upper = self._items.value[items], self._items.value[items + 1]
        return lower, np.where(self._items.index[items] == _EQUAL_SIDES, lower, upper)

    def complements(self) -> Complements:
        """Return the complementarity conditions that the `r` segment declares."""
        items = self._items.find("r")[1::2]
        rows = np.flatnonzero(self._items.index[items] == COMPLEMENTS)
        variables = self._items.value[items[rows]].astype(int) - 1
        for item in items[rows][(variables < 0) | (variables >= self.header.variables)][:1]:
            raise self._items.error(item, "a constraint complements a variable that does not exist")
        kinds = self._items.value[items[rows] - 1].astype(int)
        for item in items[rows][(kinds < 0) | (kinds > 3)][:1]:
            raise self._items.error(item, "the kind of a complementarity must be from 0 to 3")
        lower, upper = self.intervals("b")
        binaries = slice(self.header.binaries.start, self.header.binaries.stop)
        lower[binaries], upper[binaries] = lower[binaries].clip(0), upper[binaries].clip(None, 1)
        return Complements.of(rows, variables, kinds, lower, upper)

    def starts(self) -> Floats:
        """Return each variable's start, or NaN. A start that is not finite counts as missing."""
        starts, pairs = np.full(self.header.variables, math.nan), self._items.find("x")
        starts[self._items.index[pairs]] = self._items.value[pairs]
        return np.where(np.isfinite(starts), starts, math.nan)

    def build(self, variables: Variables, limits: Limits) -> tuple[Builder, IndexArray]:
        """Build the expression graph, and return its builder and the output nodes.

        The nodes are those of the algebraic constraints, the logical constraints and the objective,
        in that order.
        """
        bodies, defined = self._bodies(), len(self._defined)
        graph, nodes, numbers = assemble(self._items, bodies, len(variables), defined, limits)
        builder = Builder(variables, limits, graph)
        builder.strict = False
        for body in np.flatnonzero(nodes == RARE).tolist():
            value = self._rare(builder, Bodies._make(c[body] for c in bodies), nodes, numbers)
            value = value if body < defined else Term(builder.node(value))
            known = (value.node, value.weight) if isinstance(value, Term) else (NUMBER, value)
            nodes[body], numbers[body] = known
        return builder, nodes[defined:]

    def _end(self, items: IndexArray) -> IndexArray:
        """Return, for each item, the index just past the end of the segment that holds it."""
        return self._openers[np.searchsorted(self._openers, items, "right")]

    def _contents(self, *openers: IndexArray) -> tuple[IndexArray, IndexArray]:
        """Return the start and end indices of the contents of some segments of the .nl file.

        Each of `openers` is the index of the scanned item just before the contents, which is
        usually the segment's heading. The contents run to the end of that segment. An opener of -1
        stands for a missing segment, and gives an empty range.
        """
        items = np.concatenate(openers)
        return items + 1, np.where(items < 0, 0, self._end(items))

    def _bodies(self) -> Bodies:
        """Return where each defined variable, constraint and objective lies in the scanned file.

        Each has one range of indices for its expression, and another for its linear terms.
        """
        defined, opener = self._defined, self._opener
        missing = np.full(1 - len(opener["O"]), -1)
        after_pairs = defined + self._items.value[defined].astype(int)
        tokens = self._contents(after_pairs, opener["C"], opener["L"], opener["O"], missing)
        no_terms = np.full(len(opener["L"]), -1)
        first, end = self._contents(defined, opener["J"], no_terms, opener["G"], missing)
        end[: len(defined)] = after_pairs + 1
        return Bodies(*tokens, first, end)

    def _rare(self, builder: Builder, body: Bodies, nodes: IndexArray, numbers: Floats) -> Scalar:
        """Build in Python a defined variable, constraint or objective, and return its value.

        This is for a formula that the compiled kernel cannot build, such as one with a function
        call. `nodes` and `numbers` give the values of the earlier formulas. The tokens are in
        prefix notation and are read in reverse order, as in the kernel.
        """
        items, variables = self._items, self._width

        def variable(index: int) -> Scalar:
            if (earlier := index - variables) < 0:
                return Term(index)
            node, number = int(nodes[earlier]), float(numbers[earlier])
            return number if node == NUMBER else Term(node, number)

        def read(first: IndexArray, end: IndexArray) -> list[tuple[int, int, float]]:
            builder.spend(int(end - first))
            columns = (c[first:end].tolist() for c in (items.kind, items.index, items.value))
            return list(zip(*columns, strict=True))

        stack: list[Scalar] = []
        for kind, index, value in reversed(read(body.first_token, body.end_token)):
            if chr(kind) in "vn":
                stack.append(variable(index) if chr(kind) == "v" else value)
                continue
            rule = OPCODES[index][1] if chr(kind) == "o" else partial(_call, self._functions[index])
            stack.append(rule(builder, [stack.pop() for _ in range(int(value))]))
            builder.spend(1)
        pairs = read(body.first_pair, body.end_pair)
        return builder.add(stack + [builder.multiply(c, variable(j)) for _, j, c in pairs if c])

    def _read_functions(self) -> dict[int, str]:
        """Check the imported functions and their calls. Return the functions' names by index."""
        items, functions = self._items, {}
        for item in items.find("F"):
            name = functions[int(items.index[item])] = items.word(item + 1)
            if not plugins.exists(name):
                hint = "Load a plug-in function of that name, with --plugin."
                reason = f"the imported function {quoted(name)} is unknown"
                raise ProblemError(reason, "nl", hint=hint)
        for item in items.find("f"):
            if (index := int(items.index[item])) not in functions:
                raise items.error(item, f"function {index} is not declared")
            plugins.check_arity(functions[index], int(items.value[item]))
        return functions

    def _suffix(self, name: str) -> Floats:
        """Return the value of the named suffix for each variable, or 0 where it has none."""
        items, values = self._items, np.zeros(self.header.variables)
        for item in items.find("S"):
            # The two low bits are 0 for a suffix of variables, and not for one of constraints.
            if items.word(item + 1) == name and not items.index[item] & 3:
                pairs = np.arange(item + 2, int(self._end(item)))
                places = items.index[pairs]
                for pair in pairs[(places < 0) | (places >= len(values))][:1]:
                    raise items.error(pair, f"variable {items.index[pair]} is not defined")
                for pair in pairs[np.isnan(items.value[pairs])][:1]:
                    hint = "An ordered set needs a number and a weight for each of its members."
                    raise items.error(pair, f"a value of the suffix {name} is NaN", hint)
                values[places] = items.value[pairs]
        return values

    def _read_sets(self) -> Iterator[OrderedSet]:
        for numbering, ordering in _SET_SUFFIXES if self._items.are("S").any() else ():
            numbers = self._suffix(numbering)
            widths = np.where((numbers > 0) & (numbering == "sosno"), 1, 2)
            if numbering == "sos" and not self._old_sets:
                bits = numbers.clip(0, 2**31).astype(np.int64)
                numbers = np.where(bits & _AUXILIARY, 0, bits >> _SET_SHIFT).astype(float)
                widths = np.where(bits & _TYPE_TWO, 2, 1)
            if not (members := np.flatnonzero(numbers)).size:
                continue
            members = members[np.lexsort((self._suffix(ordering)[members], numbers[members]))]
            for own in np.split(members, np.flatnonzero(np.diff(numbers[members])) + 1):
                if len(own) > (width := int(widths[own.min()])):
                    yield OrderedSet(f"{numbering}[{numbers[own[0]]:g}]", own, width)

    def _check_pairs(self) -> None:
        items = self._items
        wrong = items.are("jgx") & ((items.index < 0) | (items.index >= self.header.variables))
        for item in np.flatnonzero(wrong | (items.are("jgp") & np.isinf(items.value)))[:1]:
            pair = f"'{items.index[item]} {items.value[item]:g}'"
            raise items.error(item, f"{pair} is not a variable and a number")

    def _number_definitions(self) -> IndexArray:
        """Return the indices of the scanned items that start the V segments (defined variables).

        Each use of a defined variable is also renumbered in place. The k-th one in the file gets
        the index n + k, where n counts all variables, including the binaries of ordered sets.
        """
        items, variables = self._items, self.header.variables
        defined = items.find("V")
        indices, firsts = np.unique(items.index[defined], return_index=True)
        for item in np.setdiff1d(defined, defined[firsts[indices >= variables]])[:1]:
            raise items.error(item, f"the segment for index {items.index[item]} is repeated")
        uses = np.flatnonzero(items.are("vp") & ((items.index < 0) | (items.index >= variables)))
        places = np.searchsorted(indices, items.index[uses])
        known = places < len(indices)
        known[known] = indices[places[known]] == items.index[uses[known]]
        known[known] = self._end(defined[firsts[places[known]]]) <= uses[known]
        for item in uses[~known][:1]:
            raise items.error(item, f"variable {items.index[item]} is not defined")
        items.index[uses] = self._width + firsts[places]
        return defined

    def _by_index(self, letter: str, count: int) -> IndexArray:
        """Return, for each index below `count`, the item that opens its `letter` segment, or -1."""
        items, openers = self._items, np.full(count, -1)
        found = items.find(letter)
        indices = items.index[found]
        for item in found[(indices < 0) | (indices >= count)][:1]:
            reason = f"index {items.index[item]} is outside the header's count of {count}"
            raise items.error(item, reason)
        openers[indices[::-1]] = found[::-1]
        for item in found[openers[indices] != found][:1]:
            raise items.error(item, f"the segment for index {items.index[item]} is repeated")
        return openers

    def _check_complete(self) -> None:
        """Raise `ProblemError` if the file holds less than its header promises.

        A file that is cut off between two segments would otherwise be read as a smaller problem.
        """
        header, there = self.header, {letter: at >= 0 for letter, at in self._opener.items()}
        count = {letter: np.count_nonzero(self._items.are(letter)) for letter in "brjg"}
        too_few = count["j"] < header.jacobian_entries
        entries = count["j"] + (self._implied_entries() if too_few else 0)
        for what, found, promised in (
            ("variable bounds", count["b"] // 2, header.variables),
            ("constraint bounds", count["r"] // 2, header.constraints),
            ("constraints", (there["C"] | there["J"]).sum(), header.constraints),
            ("logical constraints", there["L"].sum(), header.logical_constraints),
            ("objectives", there["O"].sum(), header.objectives),
            ("Jacobian entries", entries, header.jacobian_entries),
            ("gradient entries", count["g"], header.gradient_entries),
        ):
            if found < promised:
                reason = f"the header promises {promised} {what}, but the file has {found}"
                raise ProblemError(reason, "nl", hint=CUT_SHORT)
        if too_few and not (there["J"].any() or there["G"].any()):
            self.warnings.append(
                "nl: the file ends without any linear terms. SCIP writes such files; "
                "one from another program has been cut short"
            )

    def _implied_entries(self) -> int:
        """Return the number of Jacobian entries that a file from SCIP counts but does not list.

        SCIP counts a nonlinear row's variables in the header, but writes no J segment for the row.
        Its files have the bounds before the constraints, and no column counts. For any other file
        the result is 0, because there a missing J segment has been lost.
        """
        items = self._items
        if items.are("K").any() or (items.kind[items.find("BC")[:1]] != ord("B")).any():
            return 0
        first, end = self._contents(self._opener["C"][self._opener["J"] < 0])
        row, tokens = spans(first, end - first)
        mentions = row.astype(np.int64) << 32 | items.index[tokens]
        return len(np.unique(mentions[items.kind[tokens] == ord("v")]))


def _call(name: str, builder: Builder, operands: Sequence[Scalar]) -> Scalar:
    nodes = [builder.node(operand) for operand in operands]
    return Term(builder.graph.call(name, ((),) * len(nodes), nodes))
