"""The HTML of a recording or a comparison. The page of a comparison has no script."""

import base64
import functools
import hashlib
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import jinja2
from matplotlib.figure import Figure

from agentd.errors import count, listing
from agentd.report.comparison import FIGURES, Comparison
from agentd.report.figures import style
from agentd.report.figures.drawing import Drawing, Layer
from agentd.report.figures.estimates import estimates
from agentd.report.figures.network import topology, traffic
from agentd.report.figures.overlay import overlay
from agentd.report.figures.value import MARGIN, value
from agentd.report.recording import Recording
from agentd.report.scenes import SCENES
from agentd.results.csv_file import as_text, flattened
from agentd.results.replay import Moment
from agentd.results.summary import agent_costs, number, summary

MOST_LISTED, MOST_ROUTES = 30, 8
NONE = "\N{EN DASH}"


def asset(name: str) -> str:
    return (files(__package__) / name).read_text(encoding="utf-8")


@functools.cache
def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(asset(name))


def inline(figure: Figure) -> str:
    svg = style.saved(figure, "svg", is_file=False)
    return svg[svg.index(b"<svg") :].decode()


def drawings_of(recording: Recording) -> list[Drawing]:
    """Call this, and save the figures, within `style.styled()`."""
    figures = topology, _workload, value, estimates, traffic
    return [made for draw in figures if (made := draw(recording))]


def page(recording: Recording | None, is_live: bool = False) -> str:
    """Render the page. A live page fetches itself again, and may have no run to show yet."""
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
    return draw(description, recording.moments) if draw else None


def _content(recording: Recording) -> dict[str, Any]:
    with style.styled():
        drawings = drawings_of(recording)
        figures = [(made, inline(made.figure)) for made in drawings]
    moments, settings = recording.moments, flattened(recording.result["settings"])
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
            "frames": [_describe(recording, moment) for moment in moments],
            "layers": [_encode(layer, moments) for made in drawings for layer in made.layers],
        },
    }


def _describe(recording: Recording, moment: Moment) -> dict[str, Any]:
    return {
        "t": moment.t,
        "value": recording.value_text(moment) or "none yet",
        "held": listing(moment.held, MOST_LISTED) or "nothing",
        "down": listing(sorted(moment.down), MOST_LISTED) or "none",
        "detours": listing(moment.routes, MOST_ROUTES) or "none",
    }


def _encode(layer: Layer, moments: Sequence[Moment]) -> dict[str, Any]:
    """Encode each moment as a string with a digit for each shape, and keep equal strings once."""
    rows = ["".join(str(int(state)) for state in layer.states(moment)) for moment in moments]
    distinct = {row: n for n, row in enumerate(dict.fromkeys(rows))}
    return {
        "id": layer.id,
        "looks": layer.looks,
        "tips": layer.tips,
        "rows": list(distinct),
        "rowOf": [distinct[row] for row in rows],
    }


def comparison_page(comparison: Comparison) -> str:
    with style.styled():
        figure, caption = overlay(comparison)
        svg = inline(figure)
    named = list(zip(comparison.labels, comparison.runs, strict=True))
    columns = [key for key in FIGURES if any(run.figures[key] is not None for _, run in named)]
    keys = comparison.differences
    return template("comparison.html").render(
        title=f"Comparison of {count(len(named), 'run')}",
        css=asset("page.css"),
        problems=listing(comparison.problem_differences),
        is_by_seed=comparison.problem_differences == ["seed"],
        svg=svg,
        caption=caption,
        columns=columns,
        figures=[
            (name, run.status, [_cell(key, run.figures[key]) for key in columns])
            for name, run in named
        ],
        keys=keys,
        settings=[
            (name, [str(run.folder), *(run.facts.get(key, NONE)[:200] for key in keys)])
            for name, run in named
        ],
    )


def _cell(key: str, figure: float | None) -> str:
    if figure is None:
        return NONE
    return f"{figure:.1%}" if key == "held_share" else number(figure)
