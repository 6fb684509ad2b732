"""How many files an agent needs to open, and may."""

import contextlib
import resource

from agentd.errors import InputError

OWN_DESCRIPTORS, DESCRIPTORS_PER_PEER = 48, 11
PLENTY = 65_536


def allow_many_files() -> int:
    """Raise the usual limit of 1,024, which a few hundred neighbours use up, and return it."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = PLENTY if hard == resource.RLIM_INFINITY else min(hard, PLENTY)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
    return _limit()


def require_descriptors(peers: int) -> None:
    """Refuse a limit that is too low for so many neighbours or agents, since libzmq would abort."""
    if (limit := _limit()) < (needed := OWN_DESCRIPTORS + DESCRIPTORS_PER_PEER * peers):
        problem = f"this process may open {limit:,} files, and needs {needed:,}"
        raise InputError("ulimit -n", problem, "Raise that limit, or LimitNOFILE for a service")


def _limit() -> int:
    soft, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    return PLENTY if soft == resource.RLIM_INFINITY else soft
