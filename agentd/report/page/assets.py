"""What pages are made of: templates, the style sheet, the script and inline figures."""

import functools
from importlib.resources import files

import jinja2
from matplotlib.figure import Figure

from agentd.report.figures import style


def asset(name: str) -> str:
    return (files(__package__) / name).read_text(encoding="utf-8")


@functools.cache
def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(asset(name))


def inline(figure: Figure) -> str:
    svg = style.saved(figure, "svg", is_file=False)
    return svg[svg.index(b"<svg") :].decode()
