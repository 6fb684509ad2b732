"""Cameras for tests and benchmarks, drawn with no help from agentd."""

import cmath
import itertools
import json
import random
import re

from tests.support import REPOSITORY, write_toml

PAGE = (REPOSITORY / "docs" / "own-algorithm.md").read_text()
FILES = dict(re.findall(r"```(?:python|toml)\n# (.*?)\n(.*?)```", PAGE, re.S))


def draw(seed, cameras=60, weigh=lambda rng: rng.randint(1, 9)):
    """Return places by camera, targets by element, and weights by target."""
    rng, side = random.Random(seed), 14 * (cameras / 60) ** 0.5
    points = [side * complex(rng.random(), rng.random()) for _ in range(11 * cameras)]
    places = {f"c{n}": place for n, place in enumerate(points[:cameras])}
    targets = {f"t{n}": place for n, place in enumerate(points[cameras:])}
    views = {}
    for camera, place in places.items():
        near = {name: at - place for name, at in targets.items() if abs(at - place) <= 2}
        for turn in range(8):
            facing = cmath.rect(1, turn * cmath.pi / 4)
            seen = [name for name in near if abs(cmath.phase(near[name] / facing)) <= cmath.pi / 4]
            views[f"{camera}/{turn}"] = seen
    return places, views, {target: weigh(rng) for target in targets}


def sharing(places, views):
    """Map each camera to those that can see a target of its own."""
    seen = {
        camera: {t for turn in range(8) for t in views[f"{camera}/{turn}"]} for camera in places
    }
    return {a: [b for b in places if a != b and seen[a] & seen[b]] for a in places}


def within(places, reach):
    return {a: [b for b in places if 0 < abs(places[a] - places[b]) <= reach] for a in places}


def write_topology(folder, neighbours):
    agents = {name: {"neighbours": others} for name, others in neighbours.items()}
    return str(write_toml(folder / "net.toml", {"agents": agents}))


def write_own_files(folder, views, weights):
    """The manual's `Cameras`. It counts targets, so one of weight w is listed under w names."""
    (folder / "cameras.py").write_text(FILES["cameras.py"])
    for camera, names in itertools.groupby(views, lambda name: name.split("/")[0]):
        own = {
            name.split("/")[1]: [f"{t}.{n}" for t in views[name] for n in range(weights[t])]
            for name in names
        }
        (folder / f"{camera}.json").write_text(json.dumps(own))
    return {"kind": f"{folder}/cameras.py:Cameras", "views": f"{folder}/{{agent}}.json"}


def write_table(folder, views, weights):
    rows = [f"{name.replace('/', ',')},{t}" for name in views for t in views[name] or [""]]
    (folder / "views.csv").write_text("\n".join(["owner,choice,target", *rows]) + "\n")
    listed = "".join(f"{target},{weight!r}\n" for target, weight in weights.items())
    (folder / "weights.csv").write_text(f"target,weight\n{listed}")
    return {"kind": "targets", "table": f"{folder}/views.csv", "weights": f"{folder}/weights.csv"}
