"""The expressions of routing documents for which PyVRP has an exact equivalent."""

from __future__ import annotations

from typing import Any

_TRIPS = {"trips": "[[0] + r + [0] for r in routes]"}
_DISTANCE = "sum(d[a][b] for t in trips for a, b in pairwise(t))"
_WINDOWS = (
    "all(at <= closes[c] for t in trips for c, at in zip(t, accumulate(pairwise(t), lambda at, "
    "leg: max(at + stay[leg[0]] + d[leg[0]][leg[1]]{}, opens[leg[1]]), initial=0)))"
)
_FEATURES = {
    _DISTANCE: "distance",
    "sum(sum(d[t[i]][t[i+1]] for i in range(len(t) - 1)) for t in trips)": "distance",
    f"{_DISTANCE} + sum(prize) - sum(prize[c] for r in routes for c in r)": "prizes",
    "sum(hire[k]*(len(routes[k]) > 0) + rate[k]*sum(d[a][b] for a, b in pairwise(trips[k])) "
    "for k in range(len(routes)))": "fleet",
    "all(sum(q[c] for c in r) <= room for r in routes)": "capacity",
    "all(sum(q[c] for c in r) <= room[k] for k, r in enumerate(routes))": "capacity",
    # For whole loads, this is the usual capacity in other words.
    "all(sqrt(1 + sum(q[c] for c in r)) <= sqrt(1.5 + room) for r in routes)": "capacity",
    _WINDOWS.format(""): "windows",
    # This travel slows down only after the depot has closed, so no feasible route notices it.
    _WINDOWS.format(" * (1 + max(0, at - closes[0])**2 / 1e6)"): "windows",
    "all(load <= room for r in routes for load in accumulate(q[c] for c in r))": "running load",
    "all(list_of(routes, a) == list_of(routes, b) for a, b in pairs)": "same route",
    "all(place_of(routes, a) + 1 <= place_of(routes, b) for a, b in pairs)": "pickup first",
}
SHIPMENTS = frozenset({"running load", "same route", "pickup first"})


def features_of(document: dict[str, Any]) -> set[str]:
    """Return the features of a routing document, or an empty set if PyVRP cannot take it."""
    texts = [document.get("minimize", ""), *document.get("constraints", [])]
    if document.get("subexpressions") != _TRIPS or not all(text in _FEATURES for text in texts):
        return set()
    features = {_FEATURES[text] for text in texts}
    # PyVRP's shipments impose their three rules together, and replace the usual capacity.
    return features if features & (SHIPMENTS | {"capacity"}) in (SHIPMENTS, {"capacity"}) else set()
