"""The `agentd` command, with a file for each of its own. They parse, call and print.

Only the command that is named gets loaded. `--help` loads them all, so each imports what is heavy
or optional only when it is called.
"""

import resource
import sys
import time

from agentd.cli.surroundings import OUT_OF_DESCRIPTORS, explanation
from agentd.memory import frozen_objects
from agentd.streams import guard_streams

STARTED_AT = time.monotonic()
# With fewer, libraries fail in threads of their own, or abort.
LEAST_DESCRIPTORS = 24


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
        if not (line := explanation(error)):
            raise
        sys.exit(f"error: {line}")
    finally:
        if output and output.failure and not isinstance(output.failure, BrokenPipeError):
            sys.exit(f"error: standard output cannot be written ({output.failure.strerror}).")
