"""What sensors that take turns keep in the agent's state, to spare the next process a warm-up."""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from msgspec import Meta

from agentd.errors import PeerError
from agentd.maths.clocks import Span
from agentd.maths.random_walk import Steps
from agentd.mesh.codec import Number
from agentd.mesh.content import checked, decode_content, encode_content
from agentd.workloads.sensing.timekeeper import PackedSpan

_Scales = dict[str, Annotated[float, Meta(ge=0, le=1e100)]]
_Packed: Any = tuple[list[str], Any, _Scales, Number, PackedSpan | None]


class Remembered(NamedTuple):
    steps: Steps
    scales: dict[str, float]
    warmed: int
    span: Span | None

    def packed(self, sensors: Sequence[str]) -> bytes:
        """`sensors` names the columns of the steps."""
        matrices = np.ravel([self.steps.sums, self.steps.weights])
        return encode_content([sensors, matrices, self.scales, self.warmed, self.span])

    @classmethod
    def of(cls, content: bytes | None, sensors: Sequence[str]) -> Self:
        """Keep what is known of these sensors. The topology may have changed since."""
        new = np.zeros((2, len(sensors), len(sensors)))
        try:
            unpacked: Any = checked(decode_content(content or b""), _Packed)
            names, matrices, scales, warmed, span = unpacked
            old = np.array(matrices, float).reshape(2, len(names), len(names))
        except (PeerError, ValueError, TypeError):
            return cls(Steps(*new), {}, 0, None)
        before = [n for n, name in enumerate(names) if name in sensors]
        now = [sensors.index(names[n]) for n in before]
        new[np.ix_([0, 1], now, now)] = np.nan_to_num(old[np.ix_([0, 1], before, before)])
        return cls(Steps(*new), scales, warmed, span and Span(*span))
