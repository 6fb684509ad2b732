"""What is held while agents keep dying, in the simulator.

python -m benchmarks.churn
"""

import multiprocessing
import random

import agentd
from tests.support import document

PROTOCOLS = "greedy", "exchange", "trial", "local"
# Agents, their mean seconds up, and the seconds for which they keep dying.
ROWS = (50, 600, 90), (50, 120, 60), (50, 30, 30), (200, 600, 60), (200, 120, 30)
DOWN_SECONDS = 10


def deaths(agents, up_seconds, seconds):
    rng = random.Random(1)
    for agent in range(agents):
        at = rng.expovariate(1 / up_seconds)
        while at < seconds:
            until = min(at + DOWN_SECONDS, seconds)
            yield {"kind": "kill", "agents": [agent], "at": at, "until": until}
            at += DOWN_SECONDS + rng.expovariate(1 / up_seconds)


def held_value(agents, up_seconds, seconds, protocol):
    workload, k = {"kind": "facility", "clients": 2 * agents, "sites": agents}, agents // 10
    if protocol == "local":
        workload, k = {"kind": "caching", "caches": agents, "users": 4 * agents}, None
    run = {"duration": seconds} if protocol in ("trial", "local") else {}
    # The last fault does nothing but keep an offline run going.
    faults = [*(deaths(agents, up_seconds, seconds) if up_seconds else ())]
    faults.append({"kind": "duplicate", "probability": 0, "at": seconds})
    content = document(f"geometric:{agents}", protocol, workload, k, run=run, fault=faults)
    return agentd.simulate(content).held_value


def cell(case):
    agents, _, seconds, protocol = case
    return held_value(*case) / held_value(agents, None, seconds, protocol)


def main():
    print("held_value over that of a quiet run;", *PROTOCOLS)
    with multiprocessing.Pool() as pool:
        shares = pool.imap(cell, [(*row, protocol) for row in ROWS for protocol in PROTOCOLS])
        for agents, up_seconds, _ in ROWS:
            row = (f"{next(shares):.2f}" for _ in PROTOCOLS)
            print(f"{agents} agents, up for {up_seconds} s:", *row, flush=True)


if __name__ == "__main__":
    main()
