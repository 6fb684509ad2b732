"""Programs that have an agent inside them, and their stand-in for the simulator."""

import asyncio
import contextlib
import functools
import random
import sys

import agentd
from agentd.workloads.coverage.hooks import Robot
from tests.processes import PATIENCE_SECONDS

SPOTS = """
import agentd

class Spots(agentd.LocalWorkload):
    def start(self, agent):
        return {"x": 0}

    def choices(self, agent, state):
        return {f"at {state['x']}": [state["x"]], "far": []}

    def value(self, picks):
        return len({spot + 0 for pick in picks for spot in pick})
"""


def spots(folder, **keys):
    """A workload in which each agent's best choice is named after its `x`."""
    (folder / "spots.py").write_text(SPOTS)
    return {"kind": f"{folder}/spots.py:Spots", **keys}


def in_a_loop(test):
    @functools.wraps(test)
    def run(*args, **kwargs):
        asyncio.run(asyncio.wait_for(test(*args, **kwargs), PATIENCE_SECONDS))

    return run


async def until(condition):
    while not (value := condition()):  # noqa: ASYNC110 (it is met in another thread)
        await asyncio.sleep(0.005)
    return value


async def first(iterator, condition):
    async with contextlib.aclosing(iterator):
        async for item in iterator:
            if condition(item):
                return item
    raise AssertionError("it has ended")


async def event_of(agent, kind, **fields):
    wanted = {"event": kind, **fields}
    return await first(agent.events(), lambda event: wanted.items() <= event.items())


def observe_robots(monkeypatch, world, seconds=0.2, is_prompt=True):
    """So long after each move, a simulated robot is seen at `world(name, step, start, goal)`.

    Unless it `is_prompt`, its agent has not yet acted on that when the step ends.
    """
    describe, places, steps = Robot.describe, {}, {}

    def on_hold(robot, elements):
        context, told = robot._context, describe(robot, elements)
        name, step = context.config.identity.name, told["step"]

        def arrive():
            places[name] = world(name, step, places[name], told["goal"] or told["position"])
            robot.observe({"position": places[name]}, True)
            if is_prompt:
                robot.throttle.request()

        if name not in places:
            places[name], robot.is_driven = told["position"], True
            robot.observe({"position": places[name]}, False)
        elif step != steps.get(name, 0):
            context.host.call_at(context.host.now() + seconds, arrive)
        steps[name] = step
        return told

    monkeypatch.setattr(Robot, "describe", on_hold)
    return places


def slipping(seed, share=0.2):
    rng = random.Random(seed)
    return lambda name, step, start, goal: start if rng.random() < share else goal


async def robot(launch, name, x, y, share):
    """Be a robot whose moves fail so often. Print where it ends, and stay until stdin closes."""
    move, place = slipping(name, float(share)), [int(x), int(y)]

    async def steer():
        nonlocal place
        async for holding in agent.holdings():
            if holding.step:
                place = move(name, holding.step, place, holding.goal)
                agent.observe(position=place)

    async with agentd.serve(launch, name) as agent:
        agent.observe(position=place)
        steering = asyncio.create_task(steer())
        await event_of(agent, "done")
        print(place, flush=True)
        await asyncio.to_thread(sys.stdin.read)
        steering.cancel()


if __name__ == "__main__":
    asyncio.run(robot(*sys.argv[1:]))
