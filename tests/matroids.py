"""Random constraints, each with a test of independence that shares no code with agentd."""

from collections import Counter

import networkx as nx
import numpy as np

MATROIDS = ["cardinality", "partition", "graphic", "transversal", "linear"]


def draw_matroid(rng, kind, names, folder):
    """A `[constraint]` table over these elements, and whether it allows a set of their numbers."""
    if kind == "none":
        return {"kind": kind}, lambda chosen: True
    if kind == "cardinality":
        k = rng.randint(1, 4)
        return {"kind": kind, "k": k}, lambda chosen: len(chosen) <= k
    header, rows, allows, more = globals()[f"_{kind}"](rng, len(names))
    lines = [header, *(",".join(map(str, [names[element], *row])) for element, *row in rows)]
    (folder / "table.csv").write_text("\n".join(lines) + "\n")
    return {"kind": kind, "table": str(folder / "table.csv"), **more}, allows


def _partition(rng, size):
    parts, limit = [rng.choice("abc") for _ in range(size)], rng.randint(1, 2)

    def allows(chosen):
        return max(Counter(parts[e] for e in chosen).values(), default=0) <= limit

    return "element,part", enumerate(parts), allows, {"limit": limit}


def _graphic(rng, size):
    edges = [(rng.randrange(5), rng.randrange(5)) for _ in range(size)]

    def allows(chosen):
        return not chosen or (
            len(chosen) < 5 and nx.is_forest(nx.MultiGraph([edges[e] for e in chosen]))
        )

    return "element,u,v", [(e, *ends) for e, ends in enumerate(edges)], allows, {}


def _transversal(rng, size):
    groups = [rng.sample("abcd", rng.choice([0, 1, 1, 2, 2])) for _ in range(size)]

    def allows(chosen):
        if len(chosen) > 4:
            return False
        graph = nx.Graph([(e, group) for e in chosen for group in groups[e]])
        return len(nx.max_weight_matching(graph)) == len(chosen)

    return "element,group", [(e, one) for e in range(size) for one in groups[e]], allows, {}


def _linear(rng, size):
    vectors = np.array(
        [[rng.choice([0, 0, 0.1, 0.2, -0.3]) for _ in range(3)] for _ in range(size)]
    )

    def allows(chosen):
        return not chosen or (
            len(chosen) < 4 and np.linalg.matrix_rank(vectors[list(chosen)]) == len(chosen)
        )

    return "element,x,y,z", [(e, *vector) for e, vector in enumerate(vectors)], allows, {}


def _knapsack(rng, size):
    """In tenths, whose sums floats get wrong."""
    tenths = [rng.choice([0, 1, 2, 3, 5, 8, 13, rng.randint(1, 30)]) for _ in range(size)]
    budget = rng.randint(1, 30)

    def allows(chosen):
        return sum(tenths[e] for e in chosen) <= budget

    return "element,cost", enumerate(n / 10 for n in tenths), allows, {"budget": budget / 10}


def restricted(rng, constraint, allows, names):
    """With some elements required and some excluded; and whether a set keeps to all of it."""
    order, required = rng.sample(range(len(names)), len(names)), []
    for element in order[: rng.randint(0, 2)]:
        required += [element] if allows([*required, element]) else []
    excluded = order[2:][: rng.randint(0, 3)]

    def honours(chosen):
        return allows(chosen) and set(required) <= set(chosen) and not set(excluded) & set(chosen)

    lists = {"required": required, "excluded": excluded}
    return constraint | {key: [names[e] for e in lists[key]] for key in lists}, honours
