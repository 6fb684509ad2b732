"""The figures of docs/own-program.md.

python -m benchmarks.observing cost
python -m benchmarks.observing slip
"""

import argparse
import asyncio
import contextlib
import itertools
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest

import agentd
from agentd.workloads.local.hooks import PickTerms
from tests.processes import Testbed
from tests.programs import observe_robots, slipping, spots
from tests.support import sim

PER_SECOND = 100


async def _cores(agent, states, seconds):
    """Return the share of a core that this process takes while it observes these, or nothing."""
    began, before = time.monotonic(), time.process_time()
    for number in range(round(seconds * PER_SECOND)):
        await asyncio.sleep(began + number / PER_SECOND - time.monotonic())
        if states:
            agent.observe(**next(states))
    return (time.process_time() - before) / (time.monotonic() - began)


async def _cost(name, protocol, workload, states, seconds):
    """The agent has a daemon as its neighbour. Spells with and without observations take turns."""
    with contextlib.ExitStack() as stack:
        testbed = Testbed(folder := Path(stack.enter_context(tempfile.TemporaryDirectory())), stack)
        testbed.write("ab", protocol=protocol, workload=workload(folder), k=None)
        testbed.serve("b").expect("start")
        async with agentd.serve(testbed.launch, "a", out=folder / "out") as agent:
            await _cores(agent, states, 2)
            turns = [
                [await _cores(agent, given, seconds) for given in (None, states)] for _ in range(3)
            ]
    idle, busy = np.median(turns, axis=0)
    print(f"{name}: {idle:.1%} without, {busy:.1%} with, {busy - idle:.1%} more", flush=True)


async def _delays(seconds):
    """Return how long each observation took to reach the neighbour, or a later one did."""
    observed, heard = [], []
    with contextlib.ExitStack() as stack:
        hear, patch = PickTerms.on_picks, stack.enter_context(pytest.MonkeyPatch.context())

        def on_picks(terms, partner, picks):
            hear(terms, partner, picks)
            heard.extend((time.monotonic(), x) for pick in terms._heard.get(0, ()) for x in pick)

        patch.setattr(PickTerms, "on_picks", on_picks)
        testbed = Testbed(folder := Path(stack.enter_context(tempfile.TemporaryDirectory())), stack)
        launch = testbed.write("ab", protocol="local", workload=spots(folder), k=None).launch
        async with agentd.serve(launch, "a") as agent, agentd.serve(launch, "b"):
            await asyncio.sleep(1)
            states = ({"x": observed.append(time.monotonic()) or x} for x in itertools.count(1))
            await _cores(agent, states, seconds)
            await asyncio.sleep(1)
    return [next(t for t, seen in heard if seen >= x) - at for x, at in enumerate(observed, 1)]


def cost(options):
    rng = np.random.default_rng(1)
    robots = {"kind": "coverage", "size": [20, 20], "steps": 10_000}
    sensors = {"kind": "sensing", "states": "{agent}.jsonl", "bin": 1, "warmup": 1000}
    for name, protocol, workload, draw in (
        ("a robot", "local", lambda _: robots, lambda: {"position": rng.uniform(8, 11, 2)}),
        ("a LocalWorkload", "local", spots, lambda: {"x": int(rng.integers(1000))}),
        ("a sensor", "greedy", lambda _: sensors, lambda: {"readings": {"a": rng.normal()}}),
    ):
        asyncio.run(_cost(name, protocol, workload, iter(draw, None), options.seconds))
    delays = asyncio.run(_delays(options.seconds))
    print(f"delay in ticks: {10 * statistics.fmean(delays):.2f}, at most {10 * max(delays):.2f}")


def slip(options):
    print("side, start: cells seen by six robots after 20 steps (least), perfect and slipping")
    for side, start in itertools.product((8, 10, 20), ("centre", "random")):
        workload = {"kind": "coverage", "size": [side, side], "steps": 20, "start": start}
        launch, rows = ("complete:6", "local", workload, None), []
        for seed in range(100, 100 + options.seeds):
            perfect = sim(*launch, seed=seed).result["value"]
            with pytest.MonkeyPatch.context() as patch:
                observe_robots(patch, slipping(seed))
                rows.append((perfect, sim(*launch, seed=seed).result["value"]))
        cells = (f"{statistics.fmean(own):.1f} ({min(own):.0f})" for own in zip(*rows, strict=True))
        print(f"{side}, {start}:", *cells, flush=True)


def main():
    parts = {part.__name__: part for part in (cost, slip)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("--seconds", type=float, default=5, help="of each spell")
    parser.add_argument("--seeds", type=int, default=20)
    options = parser.parse_args()
    parts[options.part](options)


if __name__ == "__main__":
    main()
