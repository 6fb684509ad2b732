"""Answers by the plainest means, sharing no code with agentd."""

import itertools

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
