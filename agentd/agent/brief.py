"""What one agent takes from its files. It keeps this, and drops the rest."""

from dataclasses import dataclass

from agentd.config.faults import Planned
from agentd.config.launch import Launch
from agentd.config.run import Run
from agentd.maths.arrays import Ints, digest
from agentd.maths.functions import SetFunction
from agentd.maths.matroids import Matroid
from agentd.mesh.mesh import Seat
from agentd.mesh.timing import Timing
from agentd.protocols.base import Protocol


@dataclass(frozen=True)
class Brief:
    seat: Seat
    seed: int
    elements: tuple[str, ...]
    owners: Ints
    share: SetFunction
    monotone: bool
    submodular: bool
    matroid: Matroid
    protocol: Protocol
    run: Run
    faults: tuple[Planned, ...]

    @classmethod
    def of(cls, launch: Launch, me: int) -> "Brief":
        topology, timing = launch.topology, Timing(launch.run.failure_timeout)
        return cls(
            seat=Seat(me, topology.names, topology.neighbours, launch.common_settings, timing),
            seed=launch.seed,
            elements=launch.instance.elements,
            owners=launch.owners,
            share=launch.share([me]),
            monotone=launch.instance.monotone,
            submodular=launch.instance.submodular,
            matroid=launch.matroid,
            protocol=launch.protocol,
            run=launch.run,
            faults=launch.faults,
        )

    @property
    def fingerprint(self) -> str:
        return digest(sorted(self.seat.settings.items()))
