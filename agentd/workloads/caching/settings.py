"""The keys of the caching workload."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta

from agentd.errors import InputError
from agentd.settings import Count, Positive, Size
from agentd.workloads.base import BaseWorkload
from agentd.workloads.caching.lines import Columns
from agentd.workloads.caching.requests import Requests, read_requests


class CachingSettings(BaseWorkload, frozen=True):
    """A key that 0.1.0 lacks is None by default, so that fingerprints stay as they were."""

    capacity: Count = 3
    requests: Path | None = None
    reach: Path | None = None
    catalogue: Path | None = None
    users: Annotated[int, Meta(ge=1, le=100_000)] = 20
    caches: Annotated[int, Meta(ge=1, le=1000)] = 3
    files: Size | None = None
    zipf: Annotated[float, Meta(ge=0, le=10)] = 0.8
    shift: Positive | None = None
    window: Positive | None = None
    half_life: Positive | None = None
    speedup: Positive = 1.0
    follow: bool = False
    replay: bool | None = None

    user_column: str | Size | None = None
    file_column: str | Size | None = None
    count_column: str | Size | None = None
    time_column: str | Size | None = None
    size_column: str | Size | None = None

    @property
    def columns(self) -> Columns:
        return Columns(*(getattr(self, f"{key}_column") or None for key in Columns._fields))

    def read(self, path: Path) -> Requests:
        trace = read_requests(path, self.columns)
        needs = {"a window": self.window, "a half-life": self.half_life, "a replay": self.replay}
        if trace.times is None and (timed := next(filter(needs.get, needs), None)):
            remedy = "Add a time column, or name it in time_column"
            raise InputError(path, f"{timed} needs times", remedy)
        return trace
