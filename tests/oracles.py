"""Answers by the plainest means, sharing no code with agentd."""

import itertools

import networkx as nx
import numpy as np
from scipy import optimize, sparse


def facility_value(matrix):
    return lambda chosen: sum(max((row[s] for s in chosen), default=0) for row in matrix)


def explained_variance(covariance, cost=0.0):
    def value(chosen):
        chosen = list(chosen)
        cross = covariance[:, chosen]
        inverse = np.linalg.pinv(covariance[np.ix_(chosen, chosen)], hermitian=True, rcond=1e-11)
        return np.trace(cross @ inverse @ cross.T) / np.trace(covariance) - cost * len(chosen)

    return value


def greedy(value, elements, k=None):
    """Ties go to the first. A zero gain fills a constraint, and is refused without one."""
    chosen = []
    while (rest := [e for e in elements if e not in chosen]) and (k is None or len(chosen) < k):
        best = max(rest, key=lambda e: value([*chosen, e]))
        gain = value([*chosen, best]) - value(chosen)
        if gain < 0 or (gain == 0 and k is None):
            break
        chosen.append(best)
    return chosen


def subsets(elements, most):
    sizes = range(min(most, len(elements)) + 1)
    return itertools.chain.from_iterable(itertools.combinations(elements, n) for n in sizes)


def brute_force(value, elements, k):
    return max(map(value, subsets(elements, k)))


def coverage_optimum(weights, covers, parts, limits):
    """The most weight that can be covered, by integer programming.

    `covers` is items × elements, and `parts` is parts × elements, both of zeros and ones.
    """
    items, elements = np.shape(covers)
    rows = sparse.bmat(
        [
            [-sparse.csr_array(covers * 1.0), sparse.eye(items)],
            [sparse.csr_array(parts * 1.0), None],
        ]
    )
    solution = optimize.milp(
        np.concatenate([np.zeros(elements), -np.asarray(weights, float)]),
        constraints=optimize.LinearConstraint(rows, ub=np.concatenate([np.zeros(items), limits])),
        integrality=np.concatenate([np.ones(elements), np.zeros(items)]),
        bounds=optimize.Bounds(0, 1),
    )
    return -solution.fun


def cells_seen(positions, width, height, radius=1):
    grid = itertools.product(range(width), range(height))
    return sum(any(max(abs(x - a), abs(y - b)) <= radius for a, b in positions) for x, y in grid)


def best_step(positions, width=10, height=10):
    """The most cells that robots with a radius of 1 can see after one move each."""
    moves = [(0, 0), (0, -1), (0, 1), (1, 0), (-1, 0)]
    targets = [(n, x + dx, y + dy) for n, (x, y) in enumerate(positions) for dx, dy in moves]
    targets = [(n, x, y) for n, x, y in targets if 0 <= x < width and 0 <= y < height]
    grid = list(itertools.product(range(width), range(height)))
    covers = [[max(abs(x - a), abs(y - b)) <= 1 for _, a, b in targets] for x, y in grid]
    parts = [[n == robot for n, _, _ in targets] for robot in range(len(positions))]
    return round(
        coverage_optimum(np.ones(len(grid)), np.array(covers), np.array(parts), [1] * len(parts))
    )


def minimum_cut(size, arcs):
    """Its capacity, and its smallest source side without the source, from 1 to `size`."""
    graph = nx.DiGraph()
    graph.add_nodes_from(range(1, size + 1))
    for a, b, capacity in arcs:
        if a != b:
            graph.add_edge(
                a, b, capacity=graph.get_edge_data(a, b, {}).get("capacity", 0) + capacity
            )
    residual = nx.flow.edmonds_karp(graph, 1, size)
    slack = nx.subgraph_view(
        residual, filter_edge=lambda a, b: residual[a][b]["flow"] < residual[a][b]["capacity"]
    )
    return residual.graph["flow_value"], [
        str(vertex) for vertex in sorted(nx.descendants(slack, 1))
    ]


def caching_lp(function, matroid):
    """The value of the linear programme in which caches may hold parts of files."""
    items, by, size = function.covers
    covers = sparse.csr_array((np.ones(len(by)), (items, by)), (len(function.weights), size))
    # Items that the same elements cover are one.
    marks = covers @ np.random.default_rng(0).random(size)
    _, firsts, same = np.unique(marks, return_index=True, return_inverse=True)
    covers, weights = covers[firsts], np.bincount(same, function.weights)
    sizes = [matroid.size(element) for element in range(size)]
    parts = sparse.csr_array((sizes, (matroid.parts, np.arange(size))))
    solution = optimize.linprog(
        np.append(np.zeros(size), -weights / weights.max()),
        sparse.bmat([[-covers, sparse.identity(len(weights))], [parts, None]]),
        np.append(np.zeros(len(weights)), matroid.limits),
        bounds=(0, 1),
        method="highs-ipm",
    )
    return -solution.fun * weights.max() / function.scale.divisor


def served(reach, demand, selection):
    """The share of requests served, with names as `write_demand` gives them."""
    hits = sum(
        count
        for caches, row in zip(reach, demand, strict=True)
        for file, count in enumerate(row)
        if any(f"c{cache}/f{file}" in selection for cache in caches)
    )
    return hits / np.sum(demand)


def best_caching(reach, demand, capacity, sizes=None):
    """The greatest such share, by integer programming."""
    (users, files), caches = np.shape(demand), max(map(max, filter(None, reach))) + 1
    in_reach = np.array([[cache in ones for cache in range(caches)] for ones in reach])
    rows = [
        [-np.kron(in_reach, np.eye(files)), np.eye(users * files)],
        [np.kron(np.eye(caches), sizes or np.ones(files)), np.zeros((caches, users * files))],
    ]
    solution = optimize.milp(
        np.append(np.zeros(caches * files), -np.ravel(demand)),
        constraints=(np.block(rows), -np.inf, [0] * users * files + [capacity] * caches),
        integrality=1,
        bounds=(0, 1),
        options={"mip_rel_gap": 0},
    )
    return round(-solution.fun) / np.sum(demand)


def detected(views, weights, selection):
    """`views` maps each element, `owner/choice`, to its targets."""
    return sum(weights[target] for target in {t for name in selection for t in views[name]})


def best_detection(views, weights, seconds=None):
    """The best that milp finds with one choice for each owner, and its bound."""
    names, targets = list(views), {target: n for n, target in enumerate(weights)}
    owners = {owner: n for n, owner in enumerate({name.split("/")[0]: 0 for name in names})}
    rows = sparse.lil_array((len(targets) + len(owners), len(names) + len(targets)))
    for column, name in enumerate(names):
        rows[[targets[target] for target in views[name]], column] = -1
        rows[len(targets) + owners[name.split("/")[0]], column] = 1
    rows[range(len(targets)), range(len(names), rows.shape[1])] = 1
    solution = optimize.milp(
        [0] * len(names) + [-weight for weight in weights.values()],
        constraints=optimize.LinearConstraint(rows, ub=[0] * len(targets) + [1] * len(owners)),
        integrality=[1] * len(names) + [0] * len(targets),
        bounds=optimize.Bounds(0, 1),
        options={"time_limit": seconds},
    )
    return -solution.fun, -solution.mip_dual_bound


def synchronous_rag(views, weights, neighbours):
    """RAG in rounds on one machine. Returns the selection, the messages and the iterations."""
    order, picks, messages, iterations = list(neighbours), {}, 0, 0
    while undecided := [agent for agent in order if agent not in picks]:
        best = {}
        for agent in undecided:
            known = [picks[other] for other in neighbours[agent] if other in picks]
            base = detected(views, weights, known)
            gains = {
                name: detected(views, weights, [*known, name]) - base
                for name in views
                if name.startswith(f"{agent}/")
            }
            best[agent] = max(gains.values()), -order.index(agent), max(gains, key=gains.get)
        for agent in undecided:
            rivals = [other for other in neighbours[agent] if other in best]
            messages += len(rivals)
            if all(best[agent] > best[other] for other in rivals):
                picks[agent] = best[agent][2]
                messages += len(rivals)
        iterations += 1
    return sorted(picks.values()), messages, iterations
