"""greedicolumn: Testa, Notarnicola and Notarstefano, "Distributed Submodular Minimization over
Networks: a Greedy Column Generation Approach" (2018).

Guarantee (Theorem IV.2): on any graph that is strongly connected over time, all agents reach one
minimiser of F in finitely many rounds. Here each also proves it, by itself: any x in the base
polyhedron gives F(Y) ≥ Σ min(x_j, 0) for all Y. Rounding can stop it short where capacities span
many orders of magnitude, and then it reports its gap.

An agent knows F on the sets that hold one of its own elements, and nothing of the network.

Departures from the printed text:

- An agent starts from its own greedy column, with no big-M, and also passes on its best set.
- Except in the `printed` variant, the master problem is the min-norm point and not the linear
  program; every agent generates columns, not only those with the largest dual variable; and a
  proof is checked and passed on when it arrives, not at the next tick.
"""

import itertools
import math
from fractions import Fraction
from typing import Any, Literal, NamedTuple

import msgspec
import numpy as np

import agentd
from agentd.maths.arrays import Floats, Ints
from agentd.maths.cuts import Oracle
from agentd.maths.masters import LinearProgram, Master, MinNormPoint

# Shifted values of two sets differ by at least ε/2, so a smaller gap proves the least.
PROVING_GAP = 0.45
# Any weights give a proof that is sound, so they may be cut to whole numbers.
WEIGHT_BITS = 100
# With the proof in hand, an agent repeats it at each tick for a while, and then more slowly.
EAGER_REPEATS, SLOWDOWN = 50, 5


class Candidate(NamedTuple):
    """The fields are in this order, so that the least candidate is the smallest minimiser."""

    value: int
    size: int
    members: list[int]


class Basis(NamedTuple):
    """An agent tells only a point of the base polyhedron, and the best set that it knows."""

    vertices: Ints
    weights: Floats
    best: Candidate


class GreeDiColumn(agentd.PeerProtocol):
    """Minimum cuts by column generation, over lossy one-way links (Testa et al.)."""

    name = "greedicolumn"
    constraints = ("none",)
    minimises = True
    is_timed = False

    variant: Literal["repaired", "printed"] = "repaired"

    async def run(self, peer: agentd.Peer) -> None:
        is_urgent, proof = self.variant != "printed", await self._prove(peer)
        peer.broadcast(proof, is_urgent)
        # A neighbour may have missed the proof, or may be started again.
        for tick in itertools.count():
            await peer.tick()
            if tick < EAGER_REPEATS or tick % SLOWDOWN == 0:
                peer.broadcast(proof, is_urgent)

    async def _prove(self, peer: agentd.Peer) -> object:
        """Pool and generate columns until they prove a cut least, and return them as a message."""
        oracle, printed = peer.cut, self.variant == "printed"
        master = (LinearProgram if printed else MinNormPoint)(oracle.size, peer.seed)
        best, has_news = Candidate(0, 0, []), True
        while True:
            await peer.tick()
            heard = []
            while received := await peer.receive(timeout=0):
                heard.append(_parse(received[1], oracle.size))
            for theirs in heard:
                has_news |= len(theirs.vertices) > 0 and master.admit(theirs.vertices)
                has_news |= theirs.best < best
                best = min(best, theirs.best)

            is_improving = has_news
            for _ in range(master.repeats if len(oracle.own) else 0):
                if not is_improving or (order := master.order(oracle.own)) is None:
                    break
                vertex = oracle.vertex(order)  # agentd.Local Greedy
                best = min(best, _best_prefix(order, vertex))
                is_improving = master.admit(vertex[None])  # Pivot

            # A proof is passed on as it is. Pooled with other columns, it might no longer be one.
            bases = [Basis(master.vertices, master.weights, best), *heard]
            basis = next((basis for basis in bases if _proves(basis, master)), bases[0])
            is_proved = _proves(basis, master)
            peer.decide(basis.best.members, *_value_and_bound(basis, is_proved, oracle), is_proved)
            if has_news or is_proved:
                message = [_compact(basis.vertices), basis.weights, basis.best]
            if is_proved:
                return message
            peer.broadcast(message)
            has_news = is_improving and len(oracle.own) > 0


def _best_prefix(order: Ints, vertex: Ints) -> Candidate:
    values = vertex[order].cumsum()
    size = int(values.argmin()) + 1
    return Candidate(int(values[size - 1]), size, sorted(order[:size].tolist()))


def _gap(basis: Basis, shift: Floats, exact_below: float) -> float:
    """No set Y has F(Y) + shift(Y) further than this below that of the best set.

    It is worked out in exact arithmetic if it may be under `exact_below`, and rounding may matter.
    """
    (vertices, weights, best), size = basis, len(shift)
    if not len(vertices):
        return math.inf if size else 0
    rounding = size**2 * 2.0**-51 * float(np.abs(vertices).max(initial=0))
    x = weights @ vertices / weights.sum() + shift
    gap = float(best.value + shift[best.members].sum() - np.minimum(x, 0).sum())
    if not gap - rounding < exact_below <= gap + rounding:
        return gap + rounding
    whole = np.array([int(math.ldexp(weight, WEIGHT_BITS)) for weight in weights], object)
    shifts = np.array([Fraction(amount) for amount in shift])
    x = whole @ vertices.astype(object) * Fraction(1, whole.sum()) + shifts
    exact = best.value + shifts[best.members].sum() - np.minimum(x, 0).sum()
    return math.nextafter(exact, math.inf)


def _proves(basis: Basis, master: Master) -> bool:
    limit = PROVING_GAP * master.epsilon
    return _gap(basis, master.shift, limit) < limit


def _value_and_bound(basis: Basis, is_proved: bool, oracle: Oracle) -> tuple[float, float]:
    gap = 0 if is_proved else min(_gap(basis, np.zeros(oracle.size), 1), 2**62)
    return oracle.capacity(basis.best.value), oracle.capacity(basis.best.value - math.floor(gap))


def _compact(vertices: Ints) -> Any:
    largest = np.abs(vertices).max(initial=0)
    kind = "<i2" if largest < 2**15 else "<i4" if largest < 2**31 else "<i8"
    return vertices.ravel().astype(kind)


def _parse(message: object, size: int) -> Basis:
    entries, weights, best = msgspec.convert(message, tuple[Any, Any, Candidate])
    if not (
        isinstance(entries, np.ndarray)
        and isinstance(weights, np.ndarray)
        and len(entries) == len(weights) * size
        and (weights >= 0).all()
        and abs(weights.sum() - min(len(weights), 1)) < 1e-9
        and all(0 <= member < size for member in best.members)
    ):
        raise ValueError("a neighbour's columns do not fit this problem")
    return Basis(entries.astype(np.int64).reshape(len(weights), size), weights, best)
