"""The `agentd` command, with a file for each subcommand. Those parse, call and print.

Only the command that is named gets loaded. `--help` loads them all, so each imports what is heavy
or optional only when it is called. This file imports no library, since any may be broken.
"""

import errno
import re
import resource
import sys
import time
import traceback

from agentd.errors import OUT_OF_MEMORY, reinstall
from agentd.memory import frozen_objects
from agentd.streams import guard_streams

STARTED_AT = time.monotonic()
# With fewer descriptors, libraries fail in threads of their own, or abort.
LEAST_DESCRIPTORS = 24
OUT_OF_DESCRIPTORS = "this process may open no more files. Raise the limit that `ulimit -n` shows."
# pip knows these packages by other names.
_DISTRIBUTIONS = {
    "zmq": "pyzmq",
    "nacl": "pynacl",
    "yaml": "pyyaml",
    "PIL": "pillow",
    "python_calamine": "python-calamine",
    "prometheus_client": "prometheus-client",
}
_NO_MEMORY = re.compile(r"failed to map segment|annot allocate memory|can't start new thread")


def run_command() -> None:
    output = None
    try:
        if resource.getrlimit(resource.RLIMIT_NOFILE)[0] in range(LEAST_DESCRIPTORS):
            sys.exit(f"error: {OUT_OF_DESCRIPTORS}")
        output = guard_streams()
        output.needs_reader = sys.argv[1:2] in (["logs"], ["watch"])
        if sys.argv[1:2] == ["run"]:
            from agentd.launcher.forkserver import start_forkserver

            start_forkserver()  # Its imports then go on beside this process's.
        with frozen_objects():
            from agentd.cli.app import COMMANDS, make_app, run_app

            app = make_app(COMMANDS.keys() & sys.argv[1:2] or COMMANDS)
        run_app(app)
    except KeyboardInterrupt:
        sys.exit(130)
    except Exception as error:
        if not (line := _explanation(error)):
            raise
        sys.exit(f"error: {line}")
    finally:
        if output and output.failure and not isinstance(output.failure, BrokenPipeError):
            sys.exit(f"error: standard output cannot be written ({output.failure.strerror}).")


def _explanation(error: BaseException) -> str | None:
    """Explain a broken library, or a lack of memory or files. Return None for any other error."""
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
    """Name the library that agentd was importing."""
    for frame, _ in traceback.walk_tb(error.__traceback__):
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        is_loading = frame.f_code.co_name == "<module>"
        if is_loading and not package.startswith(("agentd", "__main__")):
            return package
    missing = (error.name or "") if isinstance(error, ImportError) else ""
    return None if missing.startswith("agentd") else missing.partition(".")[0]
