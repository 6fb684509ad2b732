"""Femtocaching: which files each cache holds, so that users find them within reach.

The objective is that of Clark, Alomair, Bushnell and Poovendran (2015), as a share of all requests.
An agent's share is the demand of the users who report to its caches.
"""

from pathlib import Path

from agentd.errors import InputError
from agentd.workloads.base import Instance, is_per_agent
from agentd.workloads.caching.common_data import from_common_data
from agentd.workloads.caching.own_files import from_growing_files, from_own_files
from agentd.workloads.caching.settings import CachingSettings

_ONLY_WITH_REQUESTS = "catalogue", "window", "half_life", "replay", "size_column"
_OWN_FILES = 'Name them like requests = "{agent}.csv"'


class Caching(CachingSettings, frozen=True):
    """Choose each cache's files, to serve the most requests."""

    kind = "caching"

    def load(self, seed: int, place: str) -> Instance:
        own: Path | None = self.requests if self.requests and is_per_agent(self.requests) else None
        self._check(bool(own), place)
        if not own:
            return from_common_data(self, seed, place)
        return (from_growing_files if self.follow else from_own_files)(self, own, seed, place)

    def _check(self, has_own_files: bool, place: str) -> None:
        for key in ("shift",) if self.requests else _ONLY_WITH_REQUESTS:
            if getattr(self, key):
                problem = f"it applies only {'without' if self.requests else 'with'} requests"
                raise InputError(f"{place}.{key}", problem, "Remove it")
        if self.queries == "all" and not self.requests:
            raise InputError(f"{place}.queries", "it applies only with requests", "Remove it")
        self._check_table_keys(place, "requests", bool(self.requests), self.follow)
        is_finished = has_own_files and not self.follow
        is_windowed = self.follow and self.window
        for key, is_wrong, problem, remedy in (
            ("follow", not has_own_files, "each agent follows a file of its own", _OWN_FILES),
            ("half_life", self.window, "requests either fade or leave a window", "Remove one"),
            ("replay", has_own_files, "it plays one trace of all requests", "Join the files"),
            (
                "files",
                self.replay,
                "the most asked for are not known in advance",
                "Give a catalogue",
            ),
            ("half_life", is_finished, "each file would have its own end", "Set follow = true"),
            ("size_column", is_finished, "no file has all the sizes", "Set follow = true"),
            ("size_column", is_windowed, "a live window has no sizes", "Use half_life"),
            ("window", is_windowed and not self.catalogue, "it needs a catalogue", "Use half_life"),
        ):
            if is_wrong and getattr(self, key):
                raise InputError(f"{place}.{key}", problem, remedy)
