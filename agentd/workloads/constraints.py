"""The `[constraint]` table."""

from typing import ClassVar

from agentd.maths.matroids import Free, Matroid, Uniform
from agentd.settings import Count, Settings


class Constraint(Settings, frozen=True):
    kind: ClassVar[str]

    def matroid(self) -> Matroid:
        raise NotImplementedError


class Unconstrained(Constraint, frozen=True):
    """Any set of elements."""

    kind = "none"

    def matroid(self) -> Matroid:
        return Free()


class Cardinality(Constraint, frozen=True):
    """At most k elements."""

    kind = "cardinality"

    k: Count

    def matroid(self) -> Matroid:
        return Uniform(self.k)


CONSTRAINTS: dict[str, type[Constraint]] = {one.kind: one for one in (Unconstrained, Cardinality)}
