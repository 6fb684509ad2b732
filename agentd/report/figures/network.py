"""The topology: who holds something, and what each link has carried."""

from collections import Counter

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from agentd.maths.arrays import Floats
from agentd.report.figures import drawing, style
from agentd.report.figures.drawing import DOWN, HELD, HIDDEN, IDLE, Drawing, Look, layout
from agentd.report.figures.labels import MOST_NAMED_SMALL, name_discs
from agentd.report.figures.style import BLUE, GREY, ORANGE, PURPLE, SILVER, SKY, VERMILION, label
from agentd.report.recording import Recording
from agentd.results.replay import Moment

MOST_LINKS = 2000
MOST_BARS = 14
APART = Look("#fdf0d0", ORANGE, 1.3)
APART_AND_HELD = Look(SKY, ORANGE, 1.8)
BROKEN, DETOURED = Look("none", VERMILION, 1.2), Look("none", PURPLE, 3.0)
LOAD = LinearSegmentedColormap.from_list("load", ["#d5e5f0", SKY, BLUE, "#04233a"])

NamedLink = tuple[str, str]


def topology(recording: Recording) -> Drawing:
    names, (points, links, segments, note) = recording.agents, _geometry(recording)
    has_range = "radio_range" in recording.result["settings"].get("workload", {})
    caption = "Blue agents hold a part of the selection." + note
    caption += " A link is drawn while its ends hear each other." if has_range else ""
    figure = Figure(drawing.SQUARE_INCHES)
    made = Drawing("topology", "Agents", caption, figure, recording.moments[-1])
    axes, radius = drawing.plane(figure), drawing.radius_for(len(names))

    def agent_states(moment: Moment) -> list[int]:
        return [
            4 if name in moment.down else (name in moment.holdings) + 2 * (name in moment.apart)
            for name in names
        ]

    def link_states(moment: Moment) -> list[int]:
        if has_range:
            return [0 if link in moment.linked else 3 for link in links]
        detoured = set(map(frozenset, moment.detours))
        return [1 if pair in moment.broken else 2 * (pair in detoured) for pair in pairs]

    pairs = list(map(frozenset, links))
    up = Look("none", SILVER, 1.0 if len(links) < 200 else 0.5)
    made.add(axes, LineCollection(list(segments)), [up, BROKEN, DETOURED, HIDDEN], link_states)
    if recording.result["topology"].get("directed"):
        drawing.add_arrowheads(axes, segments, 0.7 * radius, GREY)
    looks = [IDLE, HELD, APART, APART_AND_HELD, DOWN]
    made.add(axes, drawing.discs(points, radius), looks, agent_states, names)
    drawing.set_limits(axes, points, radius)

    keys, moments = {"holds": HELD, "holds nothing": IDLE}, recording.moments
    keys |= {"outside the largest view": APART} if any(moment.apart for moment in moments) else {}
    keys |= {"down": DOWN} if any(moment.down for moment in moments) else {}
    lines = {"link down": BROKEN} if any(moment.broken for moment in moments) else {}
    lines |= {"link detoured": DETOURED} if any(moment.detours for moment in moments) else {}
    made.legend(keys, {} if has_range else lines)
    name_discs(axes, points, names, radius)
    return made


def traffic(recording: Recording) -> Drawing | None:
    loads = _loads(recording)
    if not loads.total():
        return None
    points, links, segments, note = _geometry(recording)
    caption = "Bytes sent over each link in the whole run, the mesh's own and lost ones included."
    figure = Figure((9.8, 3.7))
    made = Drawing("traffic", "Traffic", caption + note, figure, recording.moments[-1])

    is_named = len(points) <= MOST_NAMED_SMALL
    axes = drawing.plane(figure, 1, 2, 1)
    radius = drawing.radius_for(len(points)) * (1.2 if is_named else 0.55)
    sizes = np.array([loads[link] for link in links])
    order, widest = sizes.argsort(), 4.0 if len(links) < 200 else 2.2
    lines = LineCollection(
        list(segments[order]),
        array=sizes[order],
        cmap=LOAD,
        norm=Normalize(0, sizes.max()),
        linewidths=0.5 + widest * sizes[order] / sizes.max(),
    )
    axes.add_collection(lines)
    agents = drawing.discs(points, radius)
    agents.set(facecolor=IDLE.fill, edgecolor=IDLE.edge, linewidth=0.6)
    axes.add_collection(agents)
    drawing.set_limits(axes, points, radius)
    scale = figure.colorbar(lines, ax=axes, location="left", shrink=0.7, aspect=28, label="bytes")
    axes.set_anchor("C")
    scale.ax.yaxis.set_major_formatter(style.compact)
    scale.ax.spines[:].set_visible(False)

    busiest, bars = loads.most_common(MOST_BARS), figure.add_subplot(1, 2, 2)
    between = "→" if recording.result["topology"].get("directed") else "\N{EN DASH}"
    bars.barh(range(len(busiest)), [size for _, size in busiest], 0.7, color=BLUE)
    ends = [f"{label(a, 16)} {between} {label(b, 16)}" for (a, b), _ in busiest]
    bars.set_yticks(range(len(busiest)), ends)
    bars.set(xlabel="bytes", ylim=(max(len(busiest), 6) - 0.4, -0.6))
    bars.set_title(
        f"The busiest of {len(loads):,} links" if len(loads) > MOST_BARS else "Each link"
    )
    bars.xaxis.set_major_formatter(style.compact)
    bars.tick_params("y", length=0)
    bars.grid(axis="x")
    if is_named:
        name_discs(axes, points, recording.agents, radius)
    return made


def _loads(recording: Recording) -> Counter[NamedLink]:
    sent, is_directed = recording.traffic.bytes, recording.result["topology"].get("directed")
    links = recording.result["topology"]["links"]
    return Counter({(a, b): sent[a, b] + (0 if is_directed else sent[b, a]) for a, b in links})


def _geometry(recording: Recording) -> tuple[Floats, list[NamedLink], Floats, str]:
    """Return the agents' places, the links to draw, their ends, and a note if some are left out."""
    given, loads = recording.result["topology"].get("positions"), _loads(recording)
    number = {name: n for n, name in enumerate(recording.agents)}
    pairs = tuple((number[a], number[b]) for a, b in loads)
    points = drawing.fitted(np.array(given, float) if given else layout(len(number), pairs))
    links = [link for link, _ in loads.most_common(MOST_LINKS)]
    segments = points[np.array([(number[a], number[b]) for a, b in links], int).reshape(-1, 2)]
    note = f" The {len(links):,} busiest of {len(loads):,} links are drawn."
    return points, links, segments, note if len(links) < len(loads) else ""
