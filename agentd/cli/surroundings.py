"""Failures that are neither the input's nor a bug: a broken library, or no memory or files left.

This imports no library, since any may be the broken one.
"""

import errno
import re
import traceback

from agentd.errors import OUT_OF_MEMORY, reinstall

OUT_OF_DESCRIPTORS = "this process may open no more files. Raise the limit that `ulimit -n` shows."
# The packages that agentd imports, where pip knows them by another name.
_DISTRIBUTIONS = {
    "zmq": "pyzmq",
    "nacl": "pynacl",
    "yaml": "pyyaml",
    "PIL": "pillow",
    "python_calamine": "python-calamine",
    "prometheus_client": "prometheus-client",
}
_NO_MEMORY = re.compile(r"failed to map segment|annot allocate memory|can't start new thread")


def explanation(error: BaseException) -> str | None:
    """One line with the remedy. None if the surroundings are not to blame."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    is_refused = getattr(error, "errno", None) == errno.ENOMEM or _NO_MEMORY.search(str(error))
    if isinstance(error, MemoryError) or is_refused:
        return f"{OUT_OF_MEMORY}."
    if getattr(error, "errno", None) == errno.EMFILE or "Too many open files" in str(error):
        return OUT_OF_DESCRIPTORS
    if not (package := _failed_import(error)):
        return None
    lines = [line for line in str(error).splitlines() if line.strip()] or [type(error).__name__]
    name = _DISTRIBUTIONS.get(package, package)
    return f"{name} cannot be loaded ({lines[-1].strip()}). {reinstall(name)}"


def _failed_import(error: BaseException) -> str | None:
    """The library that agentd was importing."""
    for frame, _ in traceback.walk_tb(error.__traceback__):
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        is_loading = frame.f_code.co_name == "<module>"
        if is_loading and not package.startswith(("agentd", "__main__")):
            return package
    missing = (error.name or "") if isinstance(error, ImportError) else ""
    return None if missing.startswith("agentd") else missing.partition(".")[0]
