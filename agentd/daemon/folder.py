"""The files in an agent's state folder."""

from pathlib import Path
from typing import NamedTuple

from agentd.files import file_name


class StateFolder(NamedTuple):
    """What has no path is not kept."""

    state: Path | None = None
    history: Path | None = None
    """Where events wait for the operator. Without it they last as long as the process."""
    holding: Path | None = None
    """Unless the launch file names another."""
    told: Path | None = None
    promises: Path | None = None
    keepable: Path | None = None
    estimates: Path | None = None

    @classmethod
    def of(cls, folder: Path, agent: str) -> "StateFolder":
        kinds = (
            "state.json",
            "history",
            "holding.json",
            "told.json",
            "promises.json",
            "keep.json",
            "estimates.json",
        )
        return cls(*(folder / f"{file_name(agent)}.{kind}" for kind in kinds))
