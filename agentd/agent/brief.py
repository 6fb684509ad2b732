"""What one agent takes from its files. It keeps this, and drops the rest."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agentd.config.faults import Planned
from agentd.config.launch import Launch
from agentd.config.run import Run
from agentd.maths.arrays import Ints
from agentd.maths.cuts import Cut
from agentd.maths.functions import SetFunction
from agentd.maths.matroids import Matroid
from agentd.mesh.seat import Seat, fingerprint
from agentd.mesh.timing import Timing
from agentd.protocols.base import BaseProtocol
from agentd.workloads.motion import Motion, Position
from agentd.workloads.timeline import Timeline


@dataclass(frozen=True)
class Brief:
    seat: Seat
    launch: str
    """The launch's fingerprint."""
    seed: int
    elements: tuple[str, ...]
    owners: Ints
    share: SetFunction
    timeline: Timeline | None
    whole: Callable[[Collection[int]], SetFunction] | None
    """Any agents' terms. Kept only for a protocol that takes the model as common knowledge."""
    monotone: bool
    is_surely_monotone: bool
    submodular: bool
    twin: Callable[[int, int], int] | None
    diffusion_rounds: int
    motion: Motion | None
    start: Position | None
    cut: Cut | None
    matroid: Matroid
    protocol: BaseProtocol
    run: Run
    duration: float | None
    """Of an online protocol that is to end."""
    faults: tuple[Planned, ...]
    folder: str
    """The launch file's."""

    @classmethod
    def of(cls, launch: Launch, me: int, endless: bool = False) -> "Brief":
        """An `endless` agent stays online for ever, unless the launch file gives a duration."""
        topology, instance = launch.topology, launch.instance
        timing, settings = Timing(launch.run.failure_timeout), launch.common_settings
        return cls(
            seat=Seat(
                me, topology.names, topology.neighbours, settings, timing, launch.run.detours
            ),
            launch=launch.fingerprint,
            seed=launch.seed,
            elements=instance.elements,
            owners=launch.owners,
            share=launch.share([me]),
            timeline=instance.timeline(launch.placement, [me]) if instance.timeline else None,
            whole=launch.share if launch.protocol.needs_whole and not instance.motion else None,
            monotone=instance.monotone,
            is_surely_monotone=instance.is_surely_monotone,
            submodular=instance.submodular,
            twin=instance.twin,
            diffusion_rounds=instance.diffusion_rounds,
            motion=instance.motion,
            start=instance.starts[me] if instance.motion else None,
            cut=instance.cut,
            matroid=launch.matroid_of([me]),
            protocol=launch.protocol,
            run=launch.run,
            duration=launch.run.duration if endless else launch.duration,
            faults=launch.faults,
            folder=str(launch.path.parent.absolute()),
        )

    @cached_property
    def own(self) -> list[int]:
        return list(np.flatnonzero(self.owners == self.seat.me).tolist())

    def share_at(self, t: float) -> SetFunction:
        return self.timeline.at(t) if self.timeline else self.share

    @property
    def fingerprint(self) -> str:
        """Of the settings that give the state its meaning."""
        settings = self.seat.settings
        return fingerprint({key: settings[key] for key in settings if not key.startswith("run.")})
