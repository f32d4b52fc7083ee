"""Small problems with lists and with resources. No point of them is better than their start."""

ROUTES = {
    "name": "vans",
    "parameters": {"weight": [0, 4, 5, 6, 50], "room": 9},
    "variables": [
        {"name": "routes", "type": "lists", "size": 3, "lower": 1, "upper": 4, "optional": True}
    ],
    "definitions": {
        "load": "[sum(weight[c] for c in r) for r in routes]",
        "aboard": "[list(accumulate(weight[c] for c in r)) for r in routes]",
    },
    "maximize": "sum(load) - sum(len(r) > 0 for r in routes)",
    "constraints": {
        "fits": "all(each <= room for each in load)",
        "order": "list_of(routes, 2) + place_of(routes, 2) + list_of(routes, 3) == 2",
        "pair": "list_of(routes, 1) + place_of(routes, 1) + len(routes[1]) == 1",
        "first": "place_of(routes, 2) == 0",
    },
}
BEST_ROUTES = [[2, 1], [], [3]]

# Its starts are fixed, so its only point has a clash on the machine and too little crew.
CLASH = {
    "name": "shop",
    "variables": [
        {
            "name": "start",
            "type": "integer",
            "size": 4,
            "lower": [0, 2, 3, 8],
            "upper": [0, 2, 3, 8],
        }
    ],
    "minimize": "max(start)",
    "constraints": {
        "<b>lathe</b>": "no_overlap([start[0], start[1], start[3]], [4, 3, 1])",
        "crew": "cumulative(start, [4, 3, 2, 0], [1, 2, 3, 1], 5)",
    },
}
# Two jobs with two steps each. The first machine does the first job first, and the second does not.
SHOP = {
    "variables": [
        {"name": "start", "shape": [2, 2], "lower": [[0, 6], [2, 4]], "upper": [[0, 6], [2, 4]]}
    ],
    "minimize": "start[0][1]",
    "constraints": [f"no_overlap([start[0][{k}], start[1][{k}]], 2)" for k in range(2)],
}
QUICK = {"algorithm": "csa", "max_probes": 300, "workers": 1, "seed": 1}
