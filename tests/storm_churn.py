"""The storm's dense schedules: kills, pauses and partitions that come faster than leases end."""

import random

from tests.support import document, load, simulate_launch

SECONDS = 5.0


def draw_schedule(rng, names):
    faults, at = [], rng.uniform(0, 0.5)
    while at < SECONDS:
        kind = rng.choice(["kill", "kill", "pause", "partition", "partition"])
        most = rng.choice([1, len(names) // 2, len(names) - 1])
        agents = rng.sample(names, rng.randint(1, most))
        length = rng.choice([rng.uniform(0.01, 0.3), rng.uniform(0.6, 2.5)])
        faults.append({"kind": kind, "agents": agents, "at": at, "until": at + length})
        at += rng.expovariate(2)
    return faults


def churn(seed):
    """Raises AssertionError if more is ever held than is allowed, or too little at the end."""
    rng = random.Random(f"churn {seed}")
    size, k, protocol = rng.randint(3, 7), rng.randint(1, 6), rng.choice(["greedy", "trial"])
    run = {"failure_timeout": 0.5, "lease": rng.choice([1.125, 2.5]), "rate": 2, "timeout": 60}
    if protocol == "trial":
        run["duration"] = SECONDS + 3
    content = document(
        f"{rng.choice(['complete', 'complete', 'ring'])}:{size}",
        protocol,
        {"kind": "facility", "clients": 14, "sites": 14},
        k,
        seed=seed,
        run=run,
        fault=draw_schedule(rng, [str(agent) for agent in range(size)]),
    )
    rates = [1 + 0.01 * rng.choice([0, 1, rng.random()]) for _ in range(size)]
    outcome = simulate_launch(load(content), rates)
    assert outcome.result["status"] == "ok", outcome.result["reason"]
    assert len(outcome.held_at_end()) == k, "a slot is empty"
