"""What a change of settings leaves to the agents that it could not reach."""

import shlex

import msgspec

from agentd.errors import count, listing
from agentd.maths.arrays import digest


class Reserve(msgspec.Struct, frozen=True):
    """`agentd deploy` works it out, and gives every agent that it starts the same one."""

    holders: tuple[str, ...] = ()
    """These agents may still run with earlier settings, in this topology or not."""
    slots: int = 0
    """Together they may hold at most so many."""
    uncounted: tuple[str, ...] = ()
    """These holders are in this topology. They get no part of the other slots, and no vote."""
    lease: float = 0.0
    """No holder's lease is longer."""

    @property
    def settings(self) -> dict[str, str]:
        """Agents that share out the slots differently must not meet."""
        words = f"{self.slots} for {listing(self.holders, 2)} ({digest(repr(self))})"
        return {"run.reserved": words} if self.holders else {}

    def __str__(self) -> str:
        return (
            f"{listing(self.holders)} may still run with earlier settings,"
            f" with {count(self.slots, 'slot')} reserved"
        )


NO_RESERVE = Reserve()


def remedy_for(host: str) -> str:
    return f"Deploy again once it can be reached, or with --gone {shlex.quote(host)} if never"
