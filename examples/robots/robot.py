#!/usr/bin/env python3
"""A simulated robot with its agent inside it. Its wheels slip, and it reports where it really is.

for name in 0 1 2 3 4 5; do python robot.py $name --out out/$name & done; wait
"""

import argparse
import asyncio
import math
import random
import time
from dataclasses import dataclass
from pathlib import Path

import agentd

SPEED, TURN_RATE = 1.2, 10.0  # These are metres and radians a second.
CLOSE_METRES, PERIOD_SECONDS = 0.05, 0.02


@dataclass
class Unicycle:
    x: float
    y: float
    heading: float = 0.0
    goal: list[float] | None = None
    grip: float = 1.0

    def drive(self, seconds: float) -> None:
        """Turn towards the goal, and roll on as far as the robot faces it."""
        if not self.goal or (distance := math.dist(self.goal, (self.x, self.y))) < CLOSE_METRES:
            return
        bearing = math.atan2(self.goal[1] - self.y, self.goal[0] - self.x)
        error = math.remainder(bearing - self.heading, math.tau)
        self.heading += max(-TURN_RATE * seconds, min(error, TURN_RATE * seconds))
        rolled = min(distance, SPEED * seconds) * max(math.cos(error), 0) * self.grip
        self.x += rolled * math.cos(self.heading)
        self.y += rolled * math.sin(self.heading)


async def report(agent: agentd.RunningAgent, robot: Unicycle) -> None:
    """On a real robot, the position would come from its localisation."""
    last = time.monotonic()
    while True:
        agent.observe(position=[robot.x, robot.y])
        await asyncio.sleep(PERIOD_SECONDS)
        robot.drive((now := time.monotonic()) - last)
        last = now


async def steer(agent: agentd.RunningAgent, robot: Unicycle, slip: float) -> None:
    async for holding in agent.holdings():
        if holding.elements:  # Before its first move a robot holds nothing.
            robot.goal, robot.grip = holding.goal, 0.1 if random.random() < slip else 1.0


async def main(options: argparse.Namespace) -> None:
    robot = Unicycle(*options.start)
    async with (
        agentd.serve(options.launch, options.name, out=options.out) as agent,
        asyncio.TaskGroup() as group,
    ):
        tasks = [
            group.create_task(work)
            for work in (report(agent, robot), steer(agent, robot, options.slip))
        ]
        async for event in agent.events():
            if event["event"] == "done":
                break
        for task in tasks:
            task.cancel()
    print(f"{options.name} is at {robot.x:.2f}, {robot.y:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("name", help="which agent this is")
    parser.add_argument("--launch", default=Path(__file__).with_name("launch.toml"))
    parser.add_argument("--start", type=float, nargs=2, default=[-1.25, 0.25], metavar=("X", "Y"))
    parser.add_argument("--slip", type=float, default=0.2, help="the share of moves that fail")
    parser.add_argument("--out", help="a folder for the agent's state and result")
    asyncio.run(main(parser.parse_args()))
