"""Builds everything that the kernels of the list search need for one problem."""

from __future__ import annotations

import numpy as np
from llvmlite import ir

from problems.expressions.compounds import Fold
from problems.expressions.graph import Floats, offsets
from problems.expressions.nodes import dependencies, dependents
from problems.interrupts import checkpoint
from problems.jit.grouping import grouped
from problems.jit.modules import CompiledModule
from problems.jit.rng import Random
from workers.search.lists import arrangement, compiling, links, neighbours
from workers.search.lists.arrangement import Arrangement
from workers.search.lists.compiling import FIRST_EXCESS, FRAME, GUIDE, Addresses, Layout
from workers.search.lists.rebuilder import CANDIDATES, Rebuilder
from workers.search.lists.shapes import Shape, shapes_of
from workers.search.lists.split import COUPLED, NO_LIST, Split
from workers.search.lists.streams import PADDING
from workers.search.structured.implied import Reduced, one_hot_rows
from workers.search.structured.network import Network, Totals
from workers.search.structured.scalars import Scalars, completed

_NEIGHBOURS = 80
_FEWEST_FOR_NEIGHBOURS = 30  # with fewer items, an insertion simply tries every position
_STEPS_PER_PROBE = 100  # of a loop that is replayed
_SAMPLED_ITEMS = 30
# A first multiplier makes a typical violation cost this many times as much as a typical item.
_FIRST_STRICTNESS = 100.0
_UNDEFINED_PRICE = 1e9  # in the cost of a typical item


class ListModel:
    """A problem in the form that the kernels take. It owns the machine code of the lists."""

    def __init__(self, smaller: Reduced, tolerance: float) -> None:
        self.variables = smaller.problem.variables
        self.split = split = Split(smaller.problem)
        self.shapes = shapes_of(split, smaller.problem.graph)
        self.layouts = list(map(Layout, self.shapes))
        self.one_hot = [
            members for _, members in one_hot_rows(split.editor, smaller.problem.constraints)
        ]
        self.is_free = ~smaller.implied
        for lists in self.variables.list_variables:
            self.is_free[lists.members] = False
        self.scalars = Scalars(self.variables, self.is_free, self.one_hot)
        self._build_network(tolerance)
        self.state = self._arrangement(tolerance)
        self._compile()
        self.make_room(self.least_room)
        self.load(completed(self.variables, np.full(len(self.variables), np.nan), self.one_hot))
        self.rebuilder = self._rebuilder()
        self._measure_items()

    def _build_network(self, tolerance: float) -> None:
        split = self.split
        inputs = {node for shape in self.shapes for node in shape.inputs.ravel().tolist()}
        wanted = [*(root.node for root in split.roots), *sorted(inputs)]
        self.graph, self._moved = graph, moved = split.editor.finish(wanted)
        owner = np.full(len(graph), NO_LIST)
        owner[moved[moved >= 0]] = np.array(split.owner)[moved >= 0]
        self.level = -1 if split.level is None else int(moved[split.level])
        self.roots = [root._replace(node=int(moved[root.node])) for root in split.roots]
        is_computed = (owner < 0) & (np.arange(len(graph)) != self.level)
        self.network = Network(graph, self.roots, is_computed, tolerance)
        self._owner = owner

    def _arrangement(self, tolerance: float) -> Arrangement:
        split, variables, store = (
            self.split,
            self.variables.list_variables,
            self.network.interpreter.store,
        )
        lists, items = len(split.lists), int(store.first_item[-1])
        own_items, own_lists = np.diff(store.first_item), np.diff(store.first_list)
        member = np.concatenate([np.arange(v.first, v.members.stop) for v in variables])
        rules = offsets([len(shape.outputs.excesses) for shape in self.shapes])
        shape_of, is_binding = np.zeros(lists, int), np.ones(rules[-1], bool)
        numbers = np.zeros((lists, max(s.first_input + s.inputs.shape[1] for s in self.shapes)))
        inputs = [np.zeros((3, 0), int)]
        for number, shape in enumerate(self.shapes):
            shape_of[shape.lists], numbers[shape.lists, : shape.first_input] = number, shape.numbers
            is_binding[rules[number + 1] - shape.outputs.levelled : rules[number + 1]] = False
            rows, columns = np.indices(shape.inputs.shape).reshape(2, -1)
            inputs.append(
                np.array(
                    [
                        np.array(shape.lists)[rows],
                        shape.first_input + columns,
                        self._moved[shape.inputs.ravel()],
                    ]
                )
            )
        self._shape_of, (input_list, input_column, input_node) = shape_of, np.hstack(inputs)
        readers = [
            (split.number_of[one], node)
            for node in self.graph.compound_nodes.tolist()
            if self._owner[node] == COUPLED
            and isinstance(fold := self.graph.compound_at(node), Fold)
            for one in fold.lists
        ]
        reader_lists, reader_nodes = np.array(readers, int).reshape(-1, 2).T
        first_reader, order = grouped(reader_lists, lists)
        width = FIRST_EXCESS + max(
            len(s.outputs.excesses) + len(s.outputs.exports) for s in self.shapes
        )
        is_used = np.diff(self.network.first_user) + np.diff(self.network.first_root) > 0
        return Arrangement(
            store=store,
            network=self.network,
            totals=Totals(),
            undefined_price=1.0,
            list_of=np.zeros(items),
            place_of=np.zeros(items),
            member=member,
            is_read=is_used[member],
            variable_of_item=np.repeat(np.arange(len(variables)), own_items),
            is_optional=np.repeat([v.optional for v in variables], own_items),
            variable_of_list=np.repeat(np.arange(len(variables)), own_lists),
            frames=np.zeros(lists * FRAME),
            numbers=numbers,
            outputs=np.zeros((lists, width)),
            merit=np.zeros(lists),
            replay_effort=np.array([o.replayed_steps / _STEPS_PER_PROBE for o in self.layouts])[
                shape_of
            ],
            first_rule=rules[shape_of],
            rule_count=np.diff(rules)[shape_of],
            first_export=offsets([len(share.exports) for share in split.shares]),
            exports=self._moved[[node for share in split.shares for node in share.exports]],
            first_reader=first_reader,
            readers=reader_nodes[order],
            multipliers=np.ones(rules[-1]),
            rule_tolerance=np.full(rules[-1], tolerance),
            is_binding=is_binding,
            input_list=input_list,
            input_column=input_column,
            input_node=input_node,
            middle=np.zeros(items + PADDING),
            trial=np.zeros(width),
            empty=np.zeros(lists),
            empty_place=np.zeros(lists),
            touched=np.zeros(lists),
            is_touched=np.zeros(lists),
            saved_first=np.zeros(lists + 1),
            saved_items=np.zeros(items),
        )

    def _compile(self) -> None:
        state, self._code = self.state, list[CompiledModule]()
        frames = state.frames.reshape(-1, FRAME)
        for shape, layout in zip(self.shapes, self.layouts, strict=True):
            checkpoint()
            module, k = ir.Module(), shape.lists[0]
            multipliers = state.multipliers.ctypes.data + state.multipliers.itemsize * int(
                state.first_rule[k]
            )
            compiling.write_functions(
                module,
                shape,
                layout,
                Addresses(state.middle.ctypes.data, multipliers, int(state.store.shift[k])),
            )
            self._code.append(CompiledModule(str(module), optimise=True))
            for name, slot in compiling.FUNCTIONS.items():
                frames[shape.lists, slot] = self._code[-1].address(name)
        frames[:, compiling.NUMBERS] = _row_addresses(state.numbers)

    @property
    def least_room(self) -> int:
        """The room for items that each list has at first."""
        return max(min(v.items, 64 + 8 * v.items // v.size) for v in self.variables.list_variables)

    def make_room(self, room: int) -> None:
        """Give each list room for this many items. A point must be loaded afterwards."""
        state, store = self.state, self.state.store
        state.wants_room = False
        if room == state.room:
            return
        state.room, lists = room, len(state.merit)
        rows = max(room, 3) + 2 * PADDING  # three items are needed to measure neighbours
        store.items = np.repeat(store.first_item[state.variable_of_list], rows)
        store.start = PADDING + rows * np.arange(lists)
        self._tables = np.zeros((lists, rows * max(layout.width for layout in self.layouts)))
        frames = state.frames.reshape(-1, FRAME)
        frames[:, compiling.ITEMS] = store.items.ctypes.data + store.items.itemsize * store.start
        frames[:, compiling.TABLE] = _row_addresses(self._tables)

    def load(self, x: Floats) -> None:
        """Make `x` the present point, with more room if one of its lists needs it."""
        longest = max(
            np.fmax.reduce(np.where(x[v.members] >= 0, x[v.members] % v.items, 0))
            for v in self.variables.list_variables
        )
        if longest >= self.state.room:
            self.make_room(2 * int(longest))
        arrangement.load(self.state, x)

    def _rebuilder(self) -> Rebuilder:
        state, graph = self.state, self.graph
        lists, items = len(state.merit), len(state.list_of)
        is_position = np.isin(np.arange(len(graph)), state.member)
        by_position = dependents(graph, is_position)
        coupled = [
            root
            for root in self.roots
            if self._owner[root.node] == COUPLED and (root.guide or not root.cost)
        ]
        self.is_separable = not dependencies(graph, np.array([root.node for root in coupled], int))[
            np.append(state.exports, state.readers)
        ].any()
        item_of = dict(zip(state.member.tolist(), range(items), strict=True))
        pairs = links.linked_pairs(graph, coupled, item_of) if state.is_read.any() else []
        first, second = np.array(pairs, int).reshape(-1, 2).T
        first_link, order = grouped(np.append(first, second), items)
        is_ordered = (
            len(state.readers)
            or state.is_read.any()
            or any(
                layout.is_ordered[step]
                for shape, layout in zip(self.shapes, self.layouts, strict=True)
                for step in _outputs(shape)
            )
        )
        kind = self._kinds()
        return Rebuilder(
            state=state,
            random=Random(),
            is_ordered=bool(is_ordered),
            is_coupled=bool(coupled),
            only_rows_couple=not any(root.guide for root in coupled),
            shifts_all=any(root.guide and by_position[root.node] for root in coupled),
            is_active=np.ones(lists),
            lists=np.arange(lists),
            list_count=lists,
            is_own_item=np.ones(items),
            items=np.arange(items),
            item_count=items,
            kind=kind,
            first_link=first_link,
            links=np.append(second, first)[order],
            partner=links.partners(state, pairs),
            neighbours=[],
            bulk=np.zeros(items),
            remoteness=np.zeros(items),
            keys=np.zeros(items),
            pool=np.zeros(items),
            is_pooled=np.zeros(items),
            tried=np.zeros(items + lists),
            visited=np.zeros(lists),
            hopeless=np.zeros(lists),
            kind_tried=np.zeros(kind.max() + 1),
            best_rise=np.zeros(CANDIDATES),
            best_list=np.zeros(CANDIDATES),
            best_place=np.zeros(CANDIDATES),
        )

    def _kinds(self) -> np.ndarray:
        """Return a number for each list, which is the same for lists that are interchangeable."""
        state, kinds = self.state, dict[object, int]()
        result = np.arange(len(state.merit))
        if len(state.readers) or (state.is_read.any() and len(result) <= 2 * _SAMPLED_ITEMS):
            return result  # the network may tell the lists apart
        for number, shape in enumerate(self.shapes):
            for k, numbers, inputs in zip(shape.lists, shape.numbers, shape.inputs, strict=True):
                key = (number, numbers.tobytes(), inputs.tobytes()) if self.is_separable else k
                result[k] = kinds.setdefault(key, len(kinds))
        return result

    def _measure_items(self) -> None:
        """Measure each item's bulk, remoteness and neighbours, and the first multipliers."""
        state, rebuilder, store = self.state, self.rebuilder, self.state.store
        self.load(completed(self.variables, np.full(len(self.variables), np.nan), self.one_hot))
        count = min(_NEIGHBOURS, int(np.diff(store.first_item).max()) - 1)
        nearest = np.repeat(np.arange(len(state.list_of), dtype=np.int32)[:, None], count, axis=1)
        has_neighbours, costs, scales = False, [], np.ones(len(state.multipliers))
        for number, variable in enumerate(self.variables.list_variables):
            items = np.arange(*store.first_item[number : number + 2], dtype=np.int32)
            own = [
                (s, o)
                for s, o in zip(self.shapes, self.layouts, strict=True)
                if s.variable == variable
            ]
            for shape, _ in own:
                alone = self._alone(shape, items[:: -(-len(items) // _SAMPLED_ITEMS)])
                costs += [_typical(alone[:, GUIDE])] if alone[:, GUIDE].any() else []
                first = state.first_rule[shape.lists[0]]
                for row in range(len(shape.outputs.excesses)):
                    scales[first + row] = _typical(alone[:, FIRST_EXCESS + row])
            shape, layout = max(own, key=lambda pair: len(pair[0].lists))
            alone, first = self._alone(shape, items), state.first_rule[shape.lists[0]]
            rows = [
                row
                for row, step in enumerate(shape.outputs.excesses)
                if not layout.is_ordered[step]
            ]
            rebuilder.bulk[items] = (alone[:, FIRST_EXCESS:][:, rows] / scales[first:][rows]).sum(
                axis=1
            )
            rebuilder.remoteness[items] = alone[:, GUIDE] / _typical(alone[:, GUIDE])
            if (output := _pair_output(shape, layout)) and len(items) >= _FEWEST_FOR_NEIGHBOURS:
                neighbours.learn(state, items, shape.lists[0], output, nearest)
                has_neighbours = True
        if has_neighbours:
            rebuilder.neighbours, rebuilder.neighbour_count = nearest.ravel(), count
        self.item_cost = max(
            costs, default=1.0
        )  # what one item in a list of its own typically costs
        self.base_multipliers = np.where(
            state.is_binding, _FIRST_STRICTNESS * self.item_cost / scales, 1.0
        )
        self.network.base_multiplier = _FIRST_STRICTNESS * self.item_cost
        state.undefined_price, state.work = _UNDEFINED_PRICE * self.item_cost, 0

    def _alone(self, shape: Shape, items: np.ndarray) -> Floats:
        """Return by how much each output of an empty list changes with each of these items."""
        state, k = self.state, shape.lists[0]
        changes = np.zeros((len(items), len(state.trial)))
        for row, item in enumerate(items.tolist()):
            state.middle[0] = item
            arrangement.output_with(state, k, 1, 0)
            changes[row] = state.trial
        empty = np.where(np.isfinite(state.outputs[k]), state.outputs[k], 0.0)
        return np.where(np.isfinite(changes), changes - empty, 0.0)


def _outputs(shape: Shape) -> tuple[int, ...]:
    own = shape.outputs
    return own.cost, own.guide, *own.excesses, *own.exports, *own.required


def _pair_output(shape: Shape, layout: Layout) -> int | None:
    """Return the index of the output that shows best how near two items are, if any does."""
    own = shape.outputs
    steps = {GUIDE: own.guide} | dict(enumerate(own.excesses + own.exports, FIRST_EXCESS))
    exports = range(FIRST_EXCESS + len(own.excesses), FIRST_EXCESS + len(steps) - 1)
    return next((i for i in (GUIDE, *exports, *steps) if layout.has_pairs[steps[i]]), None)


def _typical(changes: Floats) -> float:
    sizes = abs(changes[changes != 0])
    return float(np.median(sizes)) if len(sizes) else 1.0


def _row_addresses(table: np.ndarray) -> np.ndarray:
    return table.ctypes.data + table.itemsize * table.shape[1] * np.arange(len(table))
