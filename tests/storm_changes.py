"""The storm's changes of settings. They reach agents at different times, and some not at all.

Agents and the rules of `agentd deploy` are the real ones. Hosts and ssh are simulated.
"""

import asyncio
import random
from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace

from agentd.agent.config import AgentConfig
from agentd.errors import InputError
from agentd.events import as_dict, from_dict
from agentd.launcher.simulator import HOP_SECONDS, MemoryStore, SimProcess
from agentd.launcher.virtual_time import VirtualLoop
from agentd.testbed import rosters
from tests.support import document, load, sites, write_benefits, write_toml

NAMES, SITES = "abcdefg", 14


@dataclass
class Generation:
    """What one deploy gave its agents."""

    number: int
    launch: object
    reserve: object
    absent: list


class SimRack:
    """An agent has a host of its own name."""

    def __init__(self, rng, agenda):
        self.rng, self.agenda = rng, agenda
        self.processes, self.installed, self.holds, self.unplugged = {}, {}, {}, set()
        self.stores, self.rosters, self.breaches = defaultdict(MemoryStore), [], []
        self.rates = {name: 1 + 0.01 * rng.choice([0, 1, rng.random()]) for name in NAMES}
        self.deploys = 0

    async def deploy(self, launch, unreachable):
        names, earlier = launch.topology.names, self.rosters
        reached = set(NAMES) - set(unreachable)
        places = {name: name for name in names}
        self.rosters = rosters.changed(
            earlier, terms := rosters.HoldingRules.of(launch), places, reached
        )
        self.deploys += 1
        new = Generation(self.deploys, launch, self.rosters[0].reserve, list(unreachable))
        stale = [
            name
            for name, old in sorted(self.installed.items())
            if name in reached and (old.launch, old.reserve) != (launch, new.reserve)
        ]
        kept = {x: rosters.keepable(launch, earlier, terms, x) if x in names else [] for x in stale}
        said = await asyncio.gather(*(self._halt(x, kept[x], x in names) for x in stale))
        until = self.agenda.now + rosters.promised(dict(zip(stale, said, strict=True)), earlier)
        idle = [name for name in names if name in reached and name not in self.processes]
        await asyncio.gather(*(self._switch(name, new, until) for name in idle))

    def restart(self, name):
        self.processes.pop(name).end()
        self._start(name, None)

    def held(self, key="elements"):
        now = self.agenda.now
        return {
            name: from_dict(hold).in_force(now, key == "settled")
            for name, (hold, _) in self.holds.items()
        }

    async def _moment(self):
        await asyncio.sleep(
            self.rng.choice([0, self.rng.uniform(0, 0.1), self.rng.uniform(0, 1.5)])
        )

    async def _halt(self, name, keepable, is_staying):
        await self._moment()
        process, promises = self.processes.pop(name), None
        del self.installed[name]
        if self.rng.random() < 0.9:  # Or else it hangs, and is killed.
            process.agent.stop(True, keepable)
            promises = {x: end - process.now() for x, end in process.agent.role.promises().items()}
        process.end()
        if not is_staying:
            await asyncio.sleep((self.holds[name][0]["expires"] or 0) - self.agenda.now)
            del self.holds[name]
        elif keepable is not None and not (hold := self.holds[name][0])["expires"]:
            for key in hold.keys() & {"elements", "settled"}:
                hold[key] = [one for one in hold[key] if one in keepable]
        return promises

    async def _switch(self, name, generation, promised_until):
        await self._moment()
        self.installed[name] = generation
        self._start(name, promised_until * self.rates[name])

    def _start(self, name, promised_until):
        own = self.installed[name]
        names = own.launch.topology.names
        config = AgentConfig.of(own.launch, names.index(name), True, "", own.reserve, own.absent)
        fleet = SimpleNamespace(
            agenda=self.agenda,
            tracker=SimpleNamespace(observe=partial(self._observe, own)),
            clock_rates=[self.rates[one] for one in names],
            stores=[self.stores[one] for one in names],
            carry=lambda sender, _, receiver, frame: self.agenda.add(
                self.agenda.now + HOP_SECONDS, self._arrive, names[sender], names[receiver], frame
            ),
        )
        process = self.processes[name] = SimProcess(fleet, config, self.rng.getrandbits(64))
        process.agent.start(process.now(), promised_until)

    def _arrive(self, sender, receiver, frame):
        if receiver in self.processes and not {sender, receiver} & self.unplugged:
            topology = self.installed[receiver].launch.topology
            if topology.numbers.get(sender) in topology.neighbours[topology.numbers[receiver]]:
                self.processes[receiver].agent.links.receive(topology.numbers[sender], frame)

    def _observe(self, generation, event):
        event = as_dict(event)
        if event["event"] == "error":
            self.breaches.append(event)
        if event["event"] != "hold":
            return
        self.holds[event["agent"]] = event, generation
        has_parts = "limit" in generation.launch.document["constraint"]
        for key in ("elements", "settled"):
            held, holders = self.held(key), defaultdict(list)
            for name, element in [(x, one) for x in held for one in held[x]]:
                holders[has_parts and int(element[1:]) % 2].append(self.holds[name][1])
            # In each part, the limit is that of the newest settings under which any of it is held.
            for some in holders.values():
                if len(some) > limit_of(max(some, key=lambda one: one.number).launch):
                    self.breaches.append(f"at {self.agenda.now:.3f} s, {held} is {key}")


def limit_of(launch):
    constraint = launch.document["constraint"]
    return constraint.get("k") or constraint["limit"]


def draw_launch(rng, folder, settings):
    """Changes one or two of the settings."""
    names = settings["names"]
    for change in rng.sample(
        ["add", "remove", "k", "k", "lease", "protocol", "seed"], rng.randint(1, 2)
    ):
        if change == "add":
            names += rng.sample(sorted(set(NAMES) - set(names)), len(names) < len(NAMES))
        elif change == "remove" and len(names) > 1:
            names.remove(rng.choice(names))
        elif change in CHOICES:
            settings[change] = rng.choice(CHOICES[change])
    agents = {name: {"neighbours": names[n + 1 : n + 3]} for n, name in enumerate(names)}
    constraint = {"kind": "cardinality", "k": settings["k"]}
    if settings["has_parts"]:
        (folder / "halves.csv").write_text(
            "element,part\n" + "".join(f"{x},{n % 2}\n" for n, x in enumerate(sites(range(SITES))))
        )
        constraint = {"kind": "partition", "table": f"{folder}/halves.csv", "limit": settings["k"]}
    return load(
        document(
            str(write_toml(folder / "rack.toml", {"agents": agents})),
            settings["protocol"],
            settings["workload"],
            constraint=constraint,
            seed=settings["seed"],
            run={"failure_timeout": 0.5, "lease": settings["lease"], "rate": 2},
        )
    )


CHOICES = {
    "k": [1, 2, 3, 4, 5, 6],
    "lease": [0.8, 1.125, 3],
    "protocol": ["trial", "trial", "greedy"],
    "seed": [1, 2, 3],
}


async def run(rng, folder, rack):
    settings = {key: rng.choice(values) for key, values in CHOICES.items()}
    settings |= {"names": list(NAMES[: rng.randint(2, 6)]), "has_parts": rng.random() < 0.2}
    matrix = [[rng.randint(1, 6) for _ in range(SITES)] for _ in range(8)]
    settings["workload"] = write_benefits(folder / "sites.csv", matrix)
    await rack.deploy(launch := draw_launch(rng, folder, settings), [])
    for _ in range(rng.randint(1, 4)):
        await asyncio.sleep(rng.uniform(0, 2))
        if rng.random() < 0.3:
            rack.restart(rng.choice(sorted(rack.processes)))
        # A host that ssh cannot reach may well be talking to its neighbours.
        unreachable = [one for one in sorted(rack.processes) if rng.random() < rng.choice([0, 0.7])]
        rack.unplugged = {one for one in unreachable if rng.random() < 0.6}
        await asyncio.sleep(rng.choice([0, 0.2, 2]))
        launch = draw_launch(rng, folder, settings) if rng.random() < 0.9 else launch
        try:
            await rack.deploy(launch, unreachable)
        except InputError:
            assert settings["has_parts"], "a change under a cardinality constraint was refused"
    await asyncio.sleep(rng.uniform(0, 4))
    rack.unplugged = set()
    await asyncio.sleep(rng.uniform(0, 1))
    await rack.deploy(launch, [])
    await asyncio.sleep(1.5 + max(CHOICES["lease"]))
    assert not rack.breaches, rack.breaches[0]
    held = [one for some in rack.held("settled").values() for one in some]
    # While a slot moves, one agent has let go and the other has yet to take it.
    full = limit_of(launch) * (1 + settings["has_parts"])
    assert full - 1 <= len(held) <= full, f"{len(held)} of {full} slots are filled"


def change(seed, folder):
    """Raises AssertionError if more is ever held than is allowed, or too little at the end."""

    async def main():
        rack = SimRack(rng := random.Random(f"changes {seed}"), loop.agenda)
        try:
            await run(rng, folder, rack)
        finally:
            for process in rack.processes.values():
                process.end()

    loop = VirtualLoop()
    with asyncio.Runner(loop_factory=lambda: loop) as runner:
        runner.run(main())
