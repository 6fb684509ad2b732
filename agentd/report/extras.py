"""Libraries that only some commands need, and that an agent never does."""

from importlib.util import find_spec

from agentd.errors import InputError

MODULES = {"plot": ("matplotlib", "jinja2"), "dask": ("distributed",)}


def require_extra(extra: str, place: str) -> None:
    for module in MODULES[extra]:
        if find_spec(module) is None:
            remedy = f'In a clone of the project, run: pip install ".[{extra}]"'
            raise InputError(place, f"it needs {module}, which is not installed", remedy)
