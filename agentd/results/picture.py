"""The result's `scene`: what the report needs to draw the workload without its data."""

import re
from collections.abc import Collection

import numpy as np

from agentd.config.launch import Launch
from agentd.errors import InputError
from agentd.results.result import ResultData
from agentd.workloads.picture import Description, Picture, Subject


def with_picture(result: ResultData, launch: Launch) -> ResultData:
    """Add what a report draws. A daemon's own result goes without, having no whole workload."""
    positions = [entry.position for entry in launch.topology.entries]
    topology = result["topology"] | {
        "directed": launch.topology.directed,
        "positions": [list(point) for point in positions if point] if all(positions) else None,
    }
    return result | {"topology": topology, "scene": picture_of(launch, result["selection"])}


def picture_of(launch: Launch, selection: Collection[str]) -> Description | None:
    instance, topology = launch.instance, launch.topology
    if not instance.elements:
        return None
    # A generator's positions have nothing to do with the data's.
    is_generated = re.fullmatch(r"(largest:)*geometric(:[0-9]+)?", topology.source)
    positions = [None if is_generated else entry.position for entry in topology.entries]
    chosen = np.fromiter(map(set(selection).__contains__, instance.elements), bool)
    subject = Subject(
        instance.elements, chosen, launch.owners, topology.names, positions, selection
    )
    picture = instance.capabilities.get(Picture) or Picture()
    try:
        return {"kind": picture.kind, **picture.describe(subject)}
    except InputError:  # It needs files that are on the agents' hosts alone.
        return {"kind": Picture.kind, **Picture().describe(subject)}
