"""Libraries that only some commands and settings need."""

from importlib.util import find_spec

from agentd.errors import InputError

MODULES = {
    "plot": ("matplotlib", "jinja2"),
    "dask": ("distributed",),
    "metrics": ("prometheus_client",),
    "formats": ("python_calamine", "pyarrow"),
}


def missing_extra(extra: str, place: str, *only: str) -> InputError | None:
    for module in only or MODULES[extra]:
        if find_spec(module) is None:
            remedy = f'In a clone of the project, run: pip install ".[{extra}]"'
            return InputError(place, f"it needs {module}, which is not installed", remedy)
    return None


def require_extra(extra: str, place: str, *only: str) -> None:
    """Refuse to go on without the extra's modules, or without those that `only` names."""
    if missing := missing_extra(extra, place, *only):
        raise missing
