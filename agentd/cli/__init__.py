"""The `agentd` command. Thin: it parses, calls and prints. May import everything."""

import sys
import time

STARTED_AT = time.monotonic()


def run_command() -> None:
    try:
        from agentd.cli.app import run_app

        run_app()
    except KeyboardInterrupt:
        sys.exit(130)
