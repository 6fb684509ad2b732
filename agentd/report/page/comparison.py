"""From a comparison to HTML. This page has no script."""

from agentd.errors import count, listing
from agentd.report.comparison import FIGURES, Comparison
from agentd.report.figures import style
from agentd.report.figures.overlay import overlay
from agentd.report.page.assets import asset, inline, template
from agentd.results.summary import number

NONE = "\N{EN DASH}"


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
