"""The `[run]` table."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta

from agentd.settings import NonNegative, Positive, Settings

Interval = Annotated[float, Meta(ge=0.1, le=3600)]


class Run(Settings, frozen=True):
    rate: Annotated[float, Meta(gt=0, le=10_000)] = 10.0
    duration: Positive | None = None
    timeout: Positive = 120.0
    join_timeout: NonNegative = 30.0
    # Long enough for a busy Pi or a hiccup of the Wi-Fi, and short enough to recover in seconds.
    failure_timeout: Interval = 2.0
    lease: Interval | None = None
    keys: Path | None = None
    insecure: bool = False

    @property
    def lease_seconds(self) -> float:
        """By default a dead holder's lease runs out soon after its death is noticed."""
        return self.lease or 1.5 * self.failure_timeout
