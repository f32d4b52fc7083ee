"""The points of a Pareto front that have been found, and where to look for the next.

The points that no known point dominates form a union of zones. Each zone is everything below one
corner, called a local upper bound (Klamroth, Lacour and Vanderpooten 2015). The largest zone is
searched next, and a zone that gave nothing is tried again later with twice the effort. The front
is complete once every zone is proved to be empty.

Every objective here is a cost, so less is better.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from scheduler.goals import Corner

T = TypeVar("T")
Floats = NDArray[np.float64]

# Two costs count as equal within the sum of these shares of the front's extent and of their size.
_SAME_BY_EXTENT, _SAME_BY_SIZE = 1e-6, 1e-8
_CLEAR_GAIN = 1e-3  # of the extent: a point that is beaten by more than this had not converged
_OPEN_WIDTH = 0.1  # of the extent: how far a zone is taken to reach on a side with no limit
_THINNEST = 0.05  # a zone's width in each objective counts as at least this share of its largest
_NARROWEST = 1e-5  # of the extent: a narrower zone would make a badly scaled problem
# The weight of the sum of all objectives beside the maximum. It keeps a point from being worse than
# necessary in the objectives that do not decide the maximum.
_SLOPE = 1e-3
_PROOF_WIDTH = 0.01  # a proof's width is at least this share of the costs, to stay above rounding


class Zone(NamedTuple):
    """A part of the space of the objectives, as it is handed out to be searched."""

    key: tuple[float, ...]  # its corner, which is infinite where the zone has no limit
    visits: int  # the earlier searches of it that found nothing
    goal: Corner
    proves: bool  # whether a bound of 1 on the goal's cost shows that the zone is empty


class Front(Generic[T]):
    """At most `capacity` points of which none dominates another, each with an item."""

    def __init__(self, objectives: int, capacity: int, weighted_first: bool = False) -> None:
        """With `weighted_first`, each zone is first tried with a weighted sum of the objectives.

        A sum keeps the structure of a tour or an assignment, but misses non-convex parts.
        """
        self.costs: Floats = np.zeros((0, objectives))
        self.items: list[T] = []
        self.revision = 0  # rises whenever the points change
        self.additions = 0  # the points that were added in a new place
        self.corrections = 0  # the points that clearly dominated an earlier point
        self._capacity, self._weighted_first = capacity, weighted_first
        self._corners = np.full((1, objectives), np.inf)
        self._floors = np.zeros((1, objectives))  # the least costs of the points on a zone's edge
        self._visits = np.zeros(1, int)
        self._busy = np.zeros(1, bool)

    @property
    def zones(self) -> int:
        """The number of zones that are not proved to be empty."""
        return len(self._corners)

    @property
    def _extent(self) -> Floats:
        """The range of each objective, or where it has none, a small share of its size."""
        extent, size = np.ptp(self.costs, axis=0), abs(self.costs).max(axis=0)
        return np.where(extent > _SAME_BY_SIZE * size, extent, np.where(size, 0.01 * size, 1.0))

    def offer(self, costs: Sequence[float], item: T) -> bool:
        """Add a feasible point unless a known one is as good, and return whether it was added."""
        new, beaten = np.array(costs, float), np.zeros(len(self.costs), bool)
        if len(self.costs):
            extent = np.maximum(np.ptp(self.costs, axis=0), 0.0)
            same = _SAME_BY_EXTENT * extent + _SAME_BY_SIZE * abs(new)
            beaten = (new <= self.costs + same).all(axis=1)
            if (self.costs <= new + same).all(axis=1).any():
                return False
            if len(self.costs) - beaten.sum() >= self._capacity:
                return False
            self.corrections += bool((self.costs[beaten] - new > _CLEAR_GAIN * extent).any())
        self.additions += not beaten.any()
        self.costs = np.vstack([self.costs[~beaten], new])
        self.items = [own for own, gone in zip(self.items, beaten, strict=True) if not gone]
        self.items.append(item)
        self.revision += 1
        self._split_zones(new)
        return True

    def _split_zones(self, new: Floats) -> None:
        """Replace each zone that holds the new point by the parts that it does not dominate."""
        inside = (new < self._corners).all(axis=1)
        split, others, parts = self._corners[inside], self._corners[~inside], []
        for objective, cost in enumerate(new):
            corners = split.copy()
            corners[:, objective] = cost
            corners = np.unique(corners, axis=0) if len(corners) > 1 else corners
            rivals = np.vstack([corners, others[others[:, objective] == cost]])
            within = (corners[:, None] <= rivals).all(axis=2).sum(axis=1)
            parts.append(corners[within == 1])  # each lies within itself
        corners = np.vstack(parts)
        floors = [self._edge(corner).min(axis=0) for corner in corners]
        self._corners = np.vstack([others, corners])
        self._floors = np.vstack([self._floors[~inside], *floors])
        self._visits = np.append(self._visits[~inside], np.zeros(len(corners), int))
        self._busy = np.append(self._busy[~inside], np.zeros(len(corners), bool))

    def _edge(self, corner: Floats) -> Floats:
        """Return the costs of the points on the edge of the zone with this corner."""
        on_edge = (self.costs <= corner).all(axis=1)
        return self.costs[on_edge] if on_edge.any() else self.costs

    def _widths(self, chosen: Any) -> tuple[Floats, Floats]:
        """Return finite corners and the widths of the chosen zones."""
        extent, corners = self._extent, self._corners[chosen]
        corners = np.where(
            np.isinf(corners), self.costs.max(axis=0) + _OPEN_WIDTH * extent, corners
        )
        shares = np.maximum((corners - self._floors[chosen]) / extent, _NARROWEST)
        return corners, extent * np.maximum(shares, _THINNEST * shares.max(axis=1, keepdims=True))

    def take(self, count: int) -> list[Zone]:
        """Hand out up to `count` zones that are not being searched, the most promising first."""
        free = np.flatnonzero(~self._busy)
        if not len(self.costs) or not len(free):
            return []
        corners, widths = self._widths(free)
        worth = np.log2(widths).mean(axis=1) - self._visits[free]
        best = np.argsort(-worth, kind="stable")[:count]
        self._busy[free[best]] = True
        return [self._zone(free[at], corners[at], widths[at]) for at in best]

    def _zone(self, index: int, corner: Floats, widths: Floats) -> Zone:
        key, visits = tuple(self._corners[index].tolist()), int(self._visits[index])
        limited = tuple(np.flatnonzero(np.isfinite(self._corners[index])).tolist())
        proves, slope = visits > self._weighted_first, _SLOPE
        if proves:
            widths, slope = np.maximum(self._extent, _PROOF_WIDTH * abs(corner)), 0.0
        elif self._weighted_first and not visits:
            limited, slope = (), 1.0
        goal = Corner(tuple(corner.tolist()), tuple(widths.tolist()), limited, slope)
        return Zone(key, visits, goal, proves)

    def nearest(self, goal: Corner) -> T:
        """Return the item of the known point with the least cost for this goal."""
        shares = (self.costs - goal.corner) / goal.widths
        largest = shares[:, goal.limited].max(axis=1) if goal.limited else 0.0
        return self.items[int(np.argmin(largest + max(goal.slope, _SLOPE) * shares.sum(axis=1)))]

    def give_back(self, zone: Zone, is_empty: bool) -> None:
        """Record that the search of a zone has ended, after its point has been offered."""
        same = (self._corners == zone.key).all(axis=1)
        self._visits[same], self._busy[same] = zone.visits + 1, False
        if is_empty:
            self._corners, self._floors = self._corners[~same], self._floors[~same]
            self._visits, self._busy = self._visits[~same], self._busy[~same]
