"""Links that come and go, and the time in which nothing was held."""

import itertools
import random

BURSTS = {"kind": "loss", "probability": 0.2, "burst_seconds": 0.5}
AIRTIME = {"kind": "airtime", "kbit": 250}


def cut(*links, **rest):
    return {"kind": "loss", "probability": 1, "links": [list(link) for link in links], **rest}


def until(seconds):
    """A fault that does nothing but keep an offline run going."""
    return {"kind": "duplicate", "probability": 0, "at": seconds}


def flapping(links, seed, seconds, down_seconds=5.0, share=0.05):
    """Each link is down for so long at a time, and for this share of the time."""
    rng, up_seconds, faults = random.Random(seed), down_seconds * (1 / share - 1), []
    for link in links:
        # Begin at any moment of the link's life, which may be within an outage.
        is_down = rng.random() < share
        at = -rng.uniform(0, down_seconds) if is_down else rng.expovariate(1 / up_seconds)
        while at < seconds:
            faults.append(cut(link, at=max(at, 0), until=min(at + down_seconds, seconds)))
            at += down_seconds + rng.expovariate(1 / up_seconds)
    return faults


def time_with_nothing(outcome):
    """As a share of the run, from when something was first held."""
    holds, end = outcome.of("hold"), outcome.result["seconds"]
    start = next(hold["t"] for hold in holds if hold["elements"])
    times = {t for hold in holds for t in (hold["t"], hold["expires"]) if t and start < t < end}
    spans = itertools.pairwise(sorted({start, *times, end}))
    return sum(b - a for a, b in spans if not outcome.held_at((a + b) / 2)) / (end - start)


def placed(folder, *xs):
    """A topology that links all agents, which stand in a row at these places."""
    (folder / "places.csv").write_text("x,y\n" + "".join(f"{x},0\n" for x in xs))
    return f"radio:100:{folder}/places.csv"
