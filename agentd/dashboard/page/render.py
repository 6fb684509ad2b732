"""From a recording to HTML."""

import base64
import functools
import hashlib
from collections.abc import Iterator, Sequence
from importlib.resources import files
from typing import Any

import jinja2

from agentd.dashboard.network import topology, traffic
from agentd.dashboard.recording import Recording
from agentd.dashboard.value import MARGIN, value
from agentd.errors import listing
from agentd.figures import style
from agentd.figures.drawing import Drawing, Layer
from agentd.figures.frame import Frame
from agentd.results.csv_file import as_text
from agentd.results.summary import number, summary
from agentd.workloads.picture import Picture

MOST_LISTED, MOST_ROUTES = 30, 8


def drawings_of(recording: Recording) -> list[Drawing]:
    """Call this, and save the figures, within `style.styled()`."""
    return [made for draw in (topology, _workload, value, traffic) if (made := draw(recording))]


def page(recording: Recording | None, is_live: bool = False) -> str:
    """The whole page. A live one fetches itself again, and may have no run to show yet."""
    script = _asset("page.js")
    return _template().render(
        is_live=is_live,
        css=_asset("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        **(_content(recording) if recording else {"title": "Waiting for a run"}),
    )


def _workload(recording: Recording) -> Drawing | None:
    description = recording.result.get("scene") or {}
    picture = Picture.of_kind(description["kind"]) if description else None
    return picture.draw(description, recording.frames) if picture else None


def _content(recording: Recording) -> dict[str, Any]:
    with style.styled():
        drawings = drawings_of(recording)
        figures = [(made, _inline(style.saved(made.figure, "svg"))) for made in drawings]
    frames = recording.frames
    return {
        "title": recording.title,
        "status": recording.phase or recording.result["status"],
        "figures": figures,
        "summary": summary(recording.result) if recording.is_over else [],
        "settings": list(_settings(recording.result["settings"])),
        "replay": {
            "end": recording.end,
            "margin": MARGIN,
            "frames": list(map(_describe, frames)),
            "layers": [_encode(layer, frames) for made in drawings for layer in made.layers],
        },
    }


def _describe(frame: Frame) -> dict[str, Any]:
    return {
        "t": frame.t,
        "value": "none yet" if frame.value is None else number(frame.value),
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


def _settings(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, setting in table.items():
        if isinstance(setting, dict):
            yield from _settings(setting, f"{prefix}{key}.")
        else:
            yield prefix + key, as_text(setting)[:2000]


def _inline(svg: bytes) -> str:
    return svg[svg.index(b"<svg") :].decode()


def _asset(name: str) -> str:
    return (files(__package__) / name).read_text(encoding="utf-8")


@functools.cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(_asset("page.html"))
