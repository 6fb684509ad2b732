import asyncio
import math
import random
import time

import uvloop

from agentd.agent.config import AgentConfig
from agentd.config.topology import Address
from agentd.daemon.daemon import Daemon, MachineConfig
from agentd.daemon.folder import StateFolder
from tests.support import document, load

CLOCK_MONOTONIC_COARSE = 6


def test_no_timer_rings_early_and_any_time_is_allowed():
    async def lateness():
        machine = MachineConfig(Address("127.0.0.1", 0), {}, None, StateFolder())
        daemon, rng = Daemon(AgentConfig.of(load(document()), 0), machine, print), random.Random(1)
        daemon.call_at(math.inf, print).cancel()
        late = []
        for when in [-math.inf] + [None] * 200:
            when, rung = when or time.monotonic() + rng.uniform(0, 0.003), asyncio.Event()
            daemon.call_at(when, rung.set)
            await rung.wait()
            late.append(time.monotonic() - when)
        return late

    # A kernel that ticks every millisecond offers libuv a coarse clock, which lags by as much.
    is_coarse = time.clock_getres(CLOCK_MONOTONIC_COARSE) <= 0.001
    assert min(uvloop.run(lateness())) >= -0.001 * is_coarse
