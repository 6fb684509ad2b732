"""Lazy greedy in one library:  python central_greedy.py apricot|submodlib MATRIX K [COSTS.npy]

The matrix is a .npy file, or a CSV with names at the top and the left. With costs, K is the budget.
`seconds` is for the selection alone: not the imports, nor apricot's first compilation.
"""

import json
import sys
import time

import numpy as np


def apricot(matrix, k, costs):
    from apricot import FacilityLocationSelection

    def select(matrix, k, costs):
        selection = FacilityLocationSelection(k, "precomputed", optimizer="lazy")
        return selection.fit(matrix, sample_cost=costs).ranking

    select(matrix[:20, :20].copy(), 2, None if costs is None else np.ones(20))
    by_site, began = np.ascontiguousarray(matrix.T), time.monotonic()
    return select(by_site, k, costs).tolist(), time.monotonic() - began


def submodlib(matrix, k, costs):
    from submodlib import FacilityLocationFunction

    function = FacilityLocationFunction(len(matrix), "dense", separate_rep=False, sijs=matrix)
    built = time.monotonic()
    priced = {} if costs is None else {"costs": costs.tolist(), "costSensitiveGreedy": True}
    picks = function.maximize(k, "LazyGreedy", show_progress=False, **priced)
    return [site for site, _ in picks], time.monotonic() - built


library, path, k, *priced = sys.argv[1:]
costs = np.load(priced[0]) if priced else None
is_text = path.endswith(".csv")
matrix = np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:].copy() if is_text else np.load(path)
picks, seconds = globals()[library](matrix, int(k), costs)
print(json.dumps({"picks": picks, "seconds": seconds}))
