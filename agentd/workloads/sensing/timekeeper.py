"""What bin it is, for an agent that has no view to ask.

Rules:

1. Live, it goes by the times in its own readings, and by its partners' until it has one.
2. A clock that is far from most partners' is named. Its readings fall in bins that nobody uses.
3. A replay spans all files but the shifted ones. An agent widens its span by those of its partners,
   once it can tell which of their files are shifted, and passes it on.
"""

import math
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Annotated

from msgspec import Meta

from agentd.inputs.readings.growing import LATEST_SECONDS
from agentd.maths.clocks import Span, agreed_span, agreed_time, far_off
from agentd.mesh.content import checked, decode_content, encode_content
from agentd.workloads.sensing.sampler import OwnSensors, Sampler

if TYPE_CHECKING:
    from agentd.agent.context import Context

# An older daemon that joins moves the run's time, so clocks must differ in so many bins in a row.
BINS_IN_A_ROW = 4

Seconds = Annotated[float, Meta(ge=-10 * LATEST_SECONDS, le=10 * LATEST_SECONDS)]
PackedSpan = tuple[Seconds, Seconds, Annotated[float, Meta(ge=0, le=10 * LATEST_SECONDS)]]


class Timekeeper:
    def __init__(
        self,
        context: "Context",
        own: OwnSensors,
        sampler: Sampler,
        partners: Collection[int],
        on_data: Callable[[], None],
    ) -> None:
        """`partners` has those with a file of their own. `on_data` is called if there is news."""
        assert own.surveys
        self._context, self._sampler, self._surveys = context, sampler, own.surveys
        self._partners, self._on_data = partners, on_data
        self._file = Span.of(own.recorded.times) if own.recorded else None
        self.span: Span | None = None
        """The replay has this span, as far as is known beyond the agent's own file."""
        self._start: tuple[int, float] | None = None
        """The sampler plays from this bin, with this width."""
        self._played: object = None
        """The sampler was last set by these facts."""
        self._is_shifted = False
        self._spans: dict[int, tuple[Span | None, Span | None]] = {}
        """Each partner has the span of its file, and that of the replay."""
        self._origins: dict[int, float] = {}
        self._bins_off = 0
        self.patient_until = math.inf
        """Until then, it waits to hear of all its partners' files."""

    def origin(self) -> float | None:
        """Return the bin at the run's time zero, if the agent's own readings tell it."""
        position, sampler = self._sampler.position(), self._sampler
        if position is None or sampler.own_time() is None:
            return None
        return round(position - self._context.elapsed() / sampler.width, 1)

    def hear(self, partner: int, origin: float | None) -> None:
        if origin is not None:
            self._origins[partner] = origin

    def data(self) -> bytes:
        return encode_content([self._file, self.span])

    def on_data(self, partner: int, content: bytes) -> None:
        spans = checked(decode_content(content), tuple[PackedSpan | None, PackedSpan | None])
        file, replayed = (span and Span(*span) for span in spans)
        self._spans[partner] = file, replayed
        self._agree()

    def keep_time(self) -> None:
        """Set the sampler's clock, as well as can be done now."""
        if self._surveys.is_live:
            self._follow()
            return
        if not self.span:
            self._agree()
        if span := self.span or self._file:
            self._play(span)
        elif self._context.host.now() > self.patient_until:
            self._context.duration = self._context.elapsed()  # It has nothing to play.

    def compare_clocks(self) -> None:
        """This is called once in each bin."""
        if (own := self.origin()) is None or len(self._origins) < 2:
            return
        width, tolerance = self._sampler.width, self._sampler.tolerance
        ahead = (own - agreed_time([own, *self._origins.values()], tolerance / width)) * width
        self._bins_off = self._bins_off + 1 if abs(ahead) > tolerance else 0
        if self._bins_off == BINS_IN_A_ROW:
            self._warn_far_off(ahead)

    def _follow(self) -> None:
        """A line is always a little older than it seems, so the clock is slow to go back."""
        sampler = self._sampler
        seconds, position = sampler.own_time(), sampler.position()
        if seconds is None and self._origins:
            origin = agreed_time(list(self._origins.values()), sampler.tolerance / sampler.width)
            seconds = origin * sampler.width + self._context.elapsed()
        if seconds is not None and not (position and -1 < seconds / sampler.width - position < 0):
            sampler.set_time(seconds)

    def _agree(self) -> None:
        is_early = self._context.host.now() < self.patient_until
        if is_early and len(self._spans) < len(self._partners):
            return
        files = {partner: file for partner, (file, _) in self._spans.items() if file}
        files |= {-1: self._file} if self._file else {}
        span, shifted = agreed_span(files) if files else (None, {})
        if -1 in shifted and not self._is_shifted:
            self._is_shifted = True
            self._warn_far_off(shifted[-1])
        told = (replayed for n, (_, replayed) in self._spans.items() if n not in shifted)
        if spans := list(filter(None, (span, self.span, *told))):
            firsts, lasts, steps = zip(*spans, strict=True)
            widest = Span(min(firsts), max(lasts), min(filter(None, steps), default=1.0))
            if widest != self.span:
                self.span = widest
                self._on_data()

    def _play(self, span: Span) -> None:
        if self._played == (span, self._context.epoch, self._is_shifted):
            return
        self._played = span, self._context.epoch, self._is_shifted
        context, played = self._context, self._surveys.played(span._replace(step=span.step or 1.0))
        context.duration = min(context.config.duration or math.inf, played.seconds)
        if self._start not in (None, start := (played.bins.start, played.width)):
            self._sampler.rewind()
        self._start = start
        self._sampler.play(played, is_trusted=not self._is_shifted)

    def _warn_far_off(self, ahead: float) -> None:
        identity = self._context.config.identity
        self._context.journal.warn("clock", far_off(identity.name, ahead), about=identity.me)
