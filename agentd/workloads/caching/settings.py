"""The keys of the caching workload."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from agentd.errors import InputError
from agentd.inputs.names import require_unlike
from agentd.inputs.requests.files import RequestFile, Requests
from agentd.settings import Count, Positive, Size
from agentd.workloads.table_keys import ColumnKey, TableKeys


class CachingSettings(TableKeys, frozen=True):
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
    replay: bool = False
    queries: Literal["shared", "all"] = "shared"

    user_column: ColumnKey | None = None
    file_column: ColumnKey | None = None
    count_column: ColumnKey | None = None
    time_column: ColumnKey | None = None
    size_column: ColumnKey | None = None
    host_column: ColumnKey | None = None
    time_format: str | None = None

    def file_at(self, path: Path, users: Iterable[str] = ()) -> RequestFile:
        """The users are those that the table of reach has."""
        options = self.options(["user", "file", "count", "time", "size", "host"])
        return RequestFile(path, options, {*users}, needs_times=bool(self._timed()))

    def read(self, path: Path, users: Sequence[str] = ()) -> Requests:
        trace = self.file_at(path, users).read()
        require_unlike(users, self.reach, options := self.options(()))
        require_unlike(trace.users or (), path, options, known=users)
        if trace.times is None and (timed := self._timed()):
            remedy = "Add a time column, or name it in time_column"
            raise InputError(path, f"{timed} needs times", remedy)
        return trace

    def _timed(self) -> str | None:
        needs = {"a window": self.window, "a half-life": self.half_life, "a replay": self.replay}
        return next(filter(needs.get, needs), None)
