"""A whole run in virtual time."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Any

from agentd.config.faults import refuse_tc
from agentd.config.launch import Launch
from agentd.director.director import Director, Ending
from agentd.director.roster import Roster
from agentd.sim.fleet import SimFleet
from agentd.sim.loop import VirtualLoop


def simulate(
    launch: Launch,
    roster: Roster,
    is_interrupted: Callable[[], bool] = lambda: False,
    clock_rates: Sequence[float] = (),
) -> Ending:
    """`clock_rates` has, for each agent, the seconds that its clock counts in a true one."""
    refuse_tc(launch.faults, launch.path)

    def on_error(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        roster.errors.append(f"{context['message']}: {context.get('exception')!r}")
        loop.default_exception_handler(context)

    async def main() -> Ending:
        fleet = SimFleet(launch, roster, loop.agenda, clock_rates)
        return await Director(launch, fleet, roster, 0.0, is_interrupted).run()

    loop = VirtualLoop()
    loop.set_exception_handler(on_error)
    with asyncio.Runner(loop_factory=lambda: loop) as runner:
        return runner.run(main())
