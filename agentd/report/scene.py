"""What a picture of the workload needs, so that an output folder can be drawn without the data.

It is of bounded size. Where things must be left out, those that were selected stay.
"""

import math
import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from agentd.config.launch import Launch
from agentd.maths.arrays import Floats, Mask
from agentd.maths.cuts import Cut
from agentd.maths.variance import ExplainedVariance
from agentd.workloads.motion import Motion
from agentd.workloads.sensing.workload import Sensing

MOST_THINGS = 400
MOST_CACHES, MOST_FILES = 150, 40
MOST_ARCS = 800
MOST_SIDE = 64

Scene = dict[str, Any]


def scene_of(launch: Launch, selection: Collection[str]) -> Scene | None:
    instance = launch.instance
    if instance.motion:
        return _grid(instance.motion)
    if not instance.elements:
        return None
    chosen = np.isin(instance.elements, list(selection))
    if instance.cut:
        return _cut(instance.cut, instance.elements)
    if instance.twin:
        return _caches(instance.elements, instance.owners, chosen)

    shown = _shown(chosen, MOST_THINGS)
    scene = {
        "kind": "elements",
        "count": len(instance.elements),
        "elements": [instance.elements[n] for n in shown],
        "owners": [launch.topology.names[launch.owners[n]] for n in shown],
    }
    if isinstance(launch.workload, Sensing):
        field = launch.share([])
        assert isinstance(field, ExplainedVariance)
        return scene | _sensors(launch, field.covariance, shown, np.flatnonzero(chosen).tolist())
    return scene


def embed(squared: Floats) -> Floats:
    """Points of the plane with about these squared distances, by classical scaling."""
    centred = squared - squared.mean(axis=0) - squared.mean(axis=1)[:, None] + squared.mean()
    values, vectors = np.linalg.eigh(np.pad(-centred / 2, (0, 1)))
    points: Floats = (vectors * np.sqrt(np.maximum(values, 0)))[:-1, :-3:-1]
    return points


def _shown(chosen: Mask, most: int) -> list[int]:
    return sorted(np.argsort(~chosen, kind="stable")[:most].tolist())


def _grid(motion: Motion) -> Scene:
    block = math.ceil(max(motion.free.shape) / MOST_SIDE)
    padded = np.pad(motion.free, [(0, -side % block) for side in motion.free.shape])
    free = padded.reshape(len(padded) // block, block, -1, block).mean(axis=(1, 3)) >= 0.5
    rows = ["".join(row) for row in np.where(free, ".", "@")]
    return {"kind": "grid", "map": rows, "block": block, "radius": motion.radius}


def _cut(cut: Cut, vertices: Sequence[str]) -> Scene:
    """The source and the sink come after the vertices."""
    n = len(vertices)
    matrix = np.pad(cut.arcs, (0, 2))
    matrix[n, :n], matrix[:n, n + 1] = np.maximum(-cut.terminal, 0), np.maximum(cut.terminal, 0)
    arcs = sorted(np.argwhere(matrix).tolist(), key=lambda arc: -matrix[arc[0], arc[1]])
    return {
        "kind": "cut",
        "count": len(arcs),
        "vertices": list(vertices),
        "arcs": [[a, b, cut.scale.to_float(int(matrix[a, b]))] for a, b in arcs[:MOST_ARCS]],
    }


def _caches(elements: Sequence[str], owners: Sequence[str], chosen: Mask) -> Scene:
    caches = list(dict.fromkeys(owners))
    files = [
        name.removeprefix(f"{caches[0]}/") for name in elements[: len(elements) // len(caches)]
    ]
    shown = _shown(chosen.reshape(len(caches), -1).sum(axis=0) > 0, MOST_FILES)
    return {
        "kind": "caches",
        "count": len(elements),
        "caches": caches[:MOST_CACHES],
        "files": [files[n] for n in shown],
    }


def _sensors(launch: Launch, covariance: Floats, shown: list[int], awake: list[int]) -> Scene:
    spread = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    correlation = covariance[shown] / spread[shown, None] / spread
    heard = covariance[np.ix_(awake, awake)] / spread[awake, None] / spread[awake]
    known = correlation[:, awake]
    explained = (known @ np.linalg.pinv(heard, 1e-10, hermitian=True) * known).sum(axis=1)

    # A generator's positions have nothing to do with the data's.
    topology, owners = launch.topology, launch.owners[shown].tolist()
    places = [topology.entries[agent].position for agent in owners]
    is_surveyed = (
        all(places)
        and not re.fullmatch(r"(largest:)*geometric(:[0-9]+)?", topology.source)
        and all(topology.names[launch.owners[n]] == launch.instance.elements[n] for n in shown)
    )
    # Under a Gaussian kernel, this is the squared distance.
    squared = -np.log(np.clip(np.abs(correlation[:, shown]), 1e-4, 1))
    return {
        "kind": "sensors",
        "positions": np.round(np.array(places) if is_surveyed else embed(squared), 6).tolist(),
        "surveyed": is_surveyed,
        "explained": np.round(np.clip(explained, 0, 1), 4).tolist() if awake else None,
    }
