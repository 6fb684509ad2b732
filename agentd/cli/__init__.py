"""The `agentd` command. Thin: it parses, calls and prints. May import everything."""

import sys
import time

STARTED_AT = time.monotonic()


def run_command() -> None:
    try:
        if sys.argv[1:2] == ["run"]:
            from agentd.cluster.local.forks import start_forkserver

            start_forkserver()  # Its imports then go on beside this process's.
        from agentd.cli.app import run_app

        run_app()
    except KeyboardInterrupt:
        sys.exit(130)
