"""Drawing who detects which target. It needs the `plot` extra."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.patches import Circle, Wedge

from agentd.maths.arrays import Floats
from agentd.report.figures import drawing
from agentd.report.figures.drawing import HIDDEN, Drawing, Look
from agentd.report.figures.labels import MOST_NAMED_SMALL, name_discs
from agentd.report.figures.style import BLUE, GREY, SKY, VERMILION
from agentd.report.scenes.elements import blank, held_among, omissions
from agentd.results.replay import Moment
from agentd.workloads.picture import Description

DETECTED, MISSED = Look(BLUE, BLUE, 0.5), Look("#ffffff", VERMILION, 0.7)
AGENT, SIGHT, LINE = Look(GREY, "#ffffff", 0.4), Look(f"{SKY}44", SKY, 0.5), Look("none", SKY, 0.7)


def draw(description: Description, moments: Sequence[Moment]) -> Drawing:
    agents, targets, choices = (description[key] for key in ("agents", "targets", "choices"))
    is_placed = "places" in description
    caption = "A target is filled if a held choice can detect it, and its area shows its weight."
    caption += "" if is_placed else " The table has no places, so linked things are drawn close."
    made = blank(
        "Targets", caption + omissions(len(agents), description["count"], "agents"), moments
    )
    places = np.array(description["places"], float) if is_placed else _laid_out(description)
    points, axes = drawing.fitted(places), drawing.plane(made.figure)
    at_agents, at_targets = points[: len(agents)], points[len(agents) :]
    radius = 0.4 * drawing.radius_for(max(len(targets), 4 * len(agents)))

    if is_placed:
        sight = description["sight"] / (np.ptp(places, axis=0).max() or 1)
        made.add(
            axes, _sights(at_agents, len(choices), sight), [HIDDEN, SIGHT], held_among([*choices])
        )
    else:
        lines = [(name, agent, n) for name, (agent, seen) in choices.items() for n in seen]
        shapes = LineCollection([(at_agents[agent], at_targets[n]) for _, agent, n in lines])
        made.add(axes, shapes, [HIDDEN, LINE], held_among([name for name, _, _ in lines]))

    def detected(moment: Moment) -> list[bool]:
        seen = {n for name in moment.held if name in choices for n in choices[name][1]}
        return [n in seen for n in range(len(targets))]

    weights = description["weights"]
    heaviest = max(weights, default=0) or 1
    sizes = [1.3 * radius * math.sqrt(max(weight / heaviest, 0.1)) for weight in weights]
    dots = [Circle((x, y), size) for (x, y), size in zip(at_targets, sizes, strict=True)]
    tips = [f"{name}, of weight {weight:g}" for name, weight in zip(targets, weights, strict=True)]
    made.add(axes, PatchCollection(dots, zorder=2), [MISSED, DETECTED], detected, tips)
    side = max(3 * radius, 0.016)
    squares = drawing.boxes(at_agents, side, side)
    squares.set_zorder(3)
    made.add(axes, squares, [AGENT], lambda _: [0] * len(agents), agents)
    drawing.set_limits(axes, points, radius)
    made.legend({"detected": DETECTED, "missed": MISSED}, {"a held choice": LINE})
    if len(agents) <= MOST_NAMED_SMALL:
        name_discs(axes, at_agents, agents, side / 2, may_cover=False)
    return made


def _sights(cameras: Floats, choices: int, sight: float) -> PatchCollection:
    """Each camera's choices are quarters of a circle, which turn evenly from the east."""
    turns = np.linspace(0, 360, choices // len(cameras), endpoint=False).tolist()
    wedges = (Wedge((x, y), sight, turn - 45, turn + 45) for x, y in cameras for turn in turns)
    return PatchCollection(list(wedges))


def _laid_out(description: Description) -> Floats:
    """Place the agents by who shares a target, and each target around those who can detect it."""
    watchers: list[dict[int, None]] = [{} for _ in description["targets"]]
    for agent, seen in description["choices"].values():
        for target in seen:
            watchers[target][agent] = None
    pairs = {(a, b) for group in watchers for a in group for b in group if a < b}
    agents = drawing.fitted(drawing.layout(len(description["agents"]), tuple(sorted(pairs))))
    targets = np.array([agents[list(group)].mean(axis=0) for group in watchers]).reshape(-1, 2)
    # Targets with the same watchers would hide each other, so they spread in a spiral.
    step, ranks = 0.2 / math.sqrt(max(len(watchers), len(agents))), dict[frozenset[int], int]()
    for target, group in enumerate(map(frozenset, watchers)):
        rank = ranks[group] = ranks.get(group, 5 if len(group) == 1 else 0) + 1
        targets[target] += (
            step * math.sqrt(rank) * np.array([math.cos(2.4 * rank), math.sin(2.4 * rank)])
        )
    return np.vstack([agents, targets])
