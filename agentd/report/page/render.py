"""From a recording to HTML."""

import base64
import hashlib
from collections.abc import Sequence
from typing import Any

from agentd.errors import listing
from agentd.report.differences import flattened
from agentd.report.figures import style
from agentd.report.figures.drawing import Drawing, Layer
from agentd.report.figures.estimates import estimates
from agentd.report.figures.network import topology, traffic
from agentd.report.figures.value import MARGIN, value
from agentd.report.page.assets import asset, inline, template
from agentd.report.recording import Recording
from agentd.report.scenes import SCENES
from agentd.results.csv_file import as_text
from agentd.results.replay import Frame
from agentd.results.summary import agent_costs, summary

MOST_LISTED, MOST_ROUTES = 30, 8


def drawings_of(recording: Recording) -> list[Drawing]:
    """Call this, and save the figures, within `style.styled()`."""
    figures = topology, _workload, value, estimates, traffic
    return [made for draw in figures if (made := draw(recording))]


def page(recording: Recording | None, is_live: bool = False) -> str:
    """The whole page. A live one fetches itself again, and may have no run to show yet."""
    script = asset("page.js")
    return template("page.html").render(
        is_live=is_live,
        css=asset("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        **(_content(recording) if recording else {"title": "Waiting for a run"}),
    )


def _workload(recording: Recording) -> Drawing | None:
    description = recording.result.get("scene") or {}
    draw = SCENES.get(description["kind"]) if description else None
    return draw(description, recording.frames) if draw else None


def _content(recording: Recording) -> dict[str, Any]:
    with style.styled():
        drawings = drawings_of(recording)
        figures = [(made, inline(made.figure)) for made in drawings]
    frames, settings = recording.frames, flattened(recording.result["settings"])
    return {
        "title": recording.title,
        "status": recording.phase or recording.result["status"],
        "figures": figures,
        "summary": summary(recording.result) if recording.is_over else [],
        "agents": agent_costs(recording.result),
        "settings": [(key, as_text(setting)[:2000]) for key, setting in settings],
        "replay": {
            "end": recording.end,
            "margin": MARGIN,
            "frames": [_describe(recording, frame) for frame in frames],
            "layers": [_encode(layer, frames) for made in drawings for layer in made.layers],
        },
    }


def _describe(recording: Recording, frame: Frame) -> dict[str, Any]:
    return {
        "t": frame.t,
        "value": recording.value_text(frame) or "none yet",
        "held": listing(frame.held, MOST_LISTED) or "nothing",
        "down": listing(sorted(frame.down), MOST_LISTED) or "none",
        "detours": listing(frame.routes, MOST_ROUTES) or "none",
    }


def _encode(layer: Layer, frames: Sequence[Frame]) -> dict[str, Any]:
    """A frame is a string with a digit for each shape. Equal ones are kept once."""
    rows = ["".join(str(int(state)) for state in layer.states(frame)) for frame in frames]
    distinct = {row: n for n, row in enumerate(dict.fromkeys(rows))}
    return {
        "id": layer.id,
        "looks": layer.looks,
        "tips": layer.tips,
        "rows": list(distinct),
        "rowOf": [distinct[row] for row in rows],
    }
