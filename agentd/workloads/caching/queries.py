"""URLs that may be one person's, such as a link that resets a password.

Such a URL is named to nobody, and so cannot be held, until two clients have asked for it.
"""

import re

import numpy as np
from cachetools import LRUCache

from agentd.inputs.requests.files import Requests

# So many of a growing log's latest URLs with a query are remembered, each with its first client.
MOST_REMEMBERED = 10_000
# A path with a query, perhaps after its host or a scheme; or a URL with a user and password in it.
_PERSONAL = re.compile(r"[^/?\s]*/[^?]*\?.|\w+://[^/]*@", re.DOTALL)


def may_be_personal(file: str) -> bool:
    return bool(_PERSONAL.match(file))


def personal_files(trace: Requests) -> set[str]:
    """Return the URLs of a finished trace that may be personal, and had no second client."""
    doubtful = [number for number, file in enumerate(trace.files) if may_be_personal(file)]
    is_named = np.array([bool(user) for user in trace.users or ("",)])
    rows = np.isin(trace.file_of, doubtful) & is_named[trace.user_of]
    pairs = np.unique(np.column_stack([trace.file_of[rows], trace.user_of[rows]]), axis=0)
    clients = np.bincount(pairs[:, 0], minlength=len(trace.files))
    return {trace.files[number] for number in doubtful if clients[number] < 2}


class FirstClients:
    """The first client of each URL that may be personal, in a log that grows."""

    def __init__(self) -> None:
        self._first: LRUCache[str, str | None] = LRUCache(MOST_REMEMBERED)
        """A URL's entry becomes None once a second client has asked."""

    def is_shared(self, url: str) -> bool:
        return self._first.get(url, "") is None

    def note(self, url: str, client: str | None) -> str | None:
        """Note a request. If it is the second client's, this returns the first client."""
        first = self._first.setdefault(url, client) if client else None
        if first in (None, client):
            return None
        self._first[url] = None
        return first
