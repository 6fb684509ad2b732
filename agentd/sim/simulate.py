"""A whole run in virtual time."""

import asyncio
from collections.abc import Callable
from typing import Any

from agentd.config.launch import Launch
from agentd.director.director import Director, Ending
from agentd.director.roster import Roster
from agentd.sim.fleet import SimFleet
from agentd.sim.loop import VirtualLoop


def simulate(
    launch: Launch,
    roster: Roster,
    is_interrupted: Callable[[], bool] = lambda: False,
) -> Ending:
    def on_error(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        roster.errors.append(f"{context['message']}: {context.get('exception')!r}")
        loop.default_exception_handler(context)

    async def main() -> Ending:
        asyncio.get_running_loop().set_exception_handler(on_error)
        return await Director(launch, SimFleet(launch, roster), roster, 0.0, is_interrupted).run()

    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(main())
