"""Lazy greedy in one library:  python central_greedy.py apricot|submodlib MATRIX.npy K

Only the selection is timed: not the imports, nor apricot's first compilation.
"""

import json
import sys
import time

import numpy as np


def apricot(matrix, k):
    from apricot import FacilityLocationSelection

    def select(matrix, k):
        return FacilityLocationSelection(k, "precomputed", optimizer="lazy").fit(matrix).ranking

    select(matrix[:20, :20].copy(), 2)
    by_site, began = np.ascontiguousarray(matrix.T), time.monotonic()
    return select(by_site, k).tolist(), time.monotonic() - began, None


def submodlib(matrix, k):
    from submodlib import FacilityLocationFunction

    began = time.monotonic()
    function = FacilityLocationFunction(len(matrix), "dense", separate_rep=False, sijs=matrix)
    built = time.monotonic()
    picks = function.maximize(k, "LazyGreedy", show_progress=False)
    return [site for site, _ in picks], time.monotonic() - built, built - began


library, path, k = sys.argv[1:]
picks, seconds, building = globals()[library](np.load(path), int(k))
print(json.dumps({"picks": picks, "seconds": seconds, "building": building}))
