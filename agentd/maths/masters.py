"""Master problems of column generation: the best point in the hull of some vertices of B(F)."""

from abc import ABC, abstractmethod

import numpy as np

from agentd.maths.arrays import Floats, Ints, generator

# The least improvement is in units of the largest entry, squared.
IMPROVEMENT = 1e-13
NEGLIGIBLE = 1e-12
# This is the tolerance of the linear program's solver.
TOLERANCE = 1e-9


class Master(ABC):
    """It keeps the few `vertices` whose `weights` give its point `x`.

    `shift` is added to x to make the smallest minimiser of F the only one.
    """

    shift: Floats
    repeats: int
    """An agent generates at most so many columns on one tick."""

    def __init__(self, size: int) -> None:
        self.epsilon = 1 / (size + 1)
        self.vertices: Ints = np.zeros((0, size), np.int64)
        self.weights: Floats = np.zeros(0)
        self.x: Floats = np.zeros(size)

    @abstractmethod
    def admit(self, pool: Ints) -> bool:
        """Solve again with these further vertices, and say whether that helped."""

    @abstractmethod
    def order(self, own: Ints) -> Ints | None:
        """Return an order that starts with one of these elements and may give a better vertex."""


def _own_first(order: Ints, own: Ints) -> Ints:
    at = int(np.isin(order, own).argmax())
    return np.concatenate([order[at : at + 1], order[:at], order[at + 1 :]])


class MinNormPoint(Master):
    """Wolfe's method (1976). Its optimum is unique, so agents need no rule for ties."""

    repeats = 10

    def __init__(self, size: int, seed: int) -> None:
        super().__init__(size)
        self.shift = np.full(size, self.epsilon)
        self._unit = 1.0
        self._q: Floats = np.zeros((size + 1, 0))
        self._r: Floats = np.zeros((0, 0))

    def order(self, own: Ints) -> Ints | None:
        return _own_first(np.argsort(self.x, kind="stable"), own)

    def admit(self, pool: Ints) -> bool:
        has_helped = not len(self.vertices)
        if has_helped:
            self._unit = max(float(np.abs(pool).max()), 1.0)
            self._keep(pool[:1], np.ones(1))
        points = np.vstack([pool, self.vertices])
        for _ in range(10 * len(points)):
            norm = self.x @ self.x
            products = points @ self.x
            if norm - products.min() <= IMPROVEMENT * self._unit**2:
                break
            before = self.vertices, self.weights
            if self._insert(points[products.argmin()]):
                self._descend()
            if self.x @ self.x >= norm:  # Rounding has cancelled the improvement.
                self._keep(*before)
                break
            has_helped = True
        return has_helped

    def _lifted(self, vertices: Ints) -> Floats:
        """Put them as columns under a row of ones, which makes affine independence linear."""
        return np.vstack([np.ones(len(vertices)), vertices.T / self._unit])

    def _keep(self, vertices: Ints, weights: Floats) -> None:
        self.vertices, self.weights = vertices, weights / weights.sum()
        self._q, self._r = np.linalg.qr(self._lifted(vertices))
        self.x = self.weights @ vertices

    def _insert(self, vertex: Ints) -> bool:
        """Extend the QR factors by Gram-Schmidt, twice over, unless the vertex adds nothing."""
        rest, count = self._lifted(vertex[None])[:, 0], len(self.vertices)
        r = np.zeros((count + 1, count + 1))
        r[:count, :count] = self._r
        for _ in range(2):
            r[:count, count] += (along := rest @ self._q)
            rest -= self._q @ along
        r[count, count] = length = np.sqrt(rest @ rest)
        if length < NEGLIGIBLE:
            return False
        self._q, self._r = np.column_stack([self._q, rest / length]), r
        self.vertices = np.vstack([self.vertices, vertex])
        self.weights = np.append(self.weights, 0)
        return True

    def _descend(self) -> None:
        """Go to the least point of the affine hull, dropping the vertices that block the way."""
        while True:
            target = np.linalg.solve(self._r, self._q[0])
            target /= target.sum()
            if (blocking := target <= 0).sum() == 0:
                self.weights, self.x = target, target @ self.vertices
                return
            steps = np.where(blocking, self.weights / (self.weights - target + 1e-300), np.inf)
            weights = self.weights + steps.min() * (target - self.weights)
            kept = np.arange(len(weights)) != steps.argmin()
            self._keep(self.vertices[kept], np.maximum(weights[kept], 0))


class LinearProgram(Master):
    """Problem (7) of Testa et al. A common random right-hand side makes its optimum unique."""

    repeats = 1

    def __init__(self, size: int, seed: int) -> None:
        super().__init__(size)
        self.shift = self.epsilon * generator(seed, "perturbation").uniform(0.5, 1, size)
        self._u: Floats = np.zeros(size)
        self._v = np.inf

    def order(self, own: Ints) -> Ints | None:
        """Local Greedy: only an agent with the largest dual variable can generate."""
        largest = own[self._u[own] >= self._u.max() - TOLERANCE]
        order = np.lexsort((self.x, -np.round(self._u / TOLERANCE)))
        return _own_first(order, largest) if len(largest) else None

    def admit(self, pool: Ints) -> bool:
        from scipy.optimize import linprog  # It takes 50 MB, and only this variant needs it.

        # The paper prints this test with the other sign.
        if (pool @ self._u + self._v).max() <= TOLERANCE:
            return False
        columns, size = np.unique(np.vstack([self.vertices, pool]), axis=0), len(self.x)
        identity = np.eye(size + 1, size)
        solution = linprog(
            np.append(np.zeros(len(columns) + size), np.ones(size)),
            A_eq=np.hstack([np.vstack([columns.T, np.ones(len(columns))]), -identity, identity]),
            b_eq=np.append(-self.shift, 1),
            method="highs-ds",
        )
        if not solution.success:
            return False
        theta = np.maximum(solution.x[: len(columns)], 0)
        self.vertices, self.weights = columns[theta > 0], theta[theta > 0] / theta.sum()
        self.x = self.weights @ self.vertices
        self._u, self._v = solution.eqlin.marginals[:-1], solution.eqlin.marginals[-1]
        return True
