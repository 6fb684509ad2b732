"""The launcher behind `agentd.run` and sweeps.

It is a process of its own, because forked agents import the main module again, and the caller's
script is not written for that.
"""

import sys
import time

from agentd.config.loading import build_launch
from agentd.events import Event
from agentd.launcher.order import follow_order
from agentd.launcher.processes import run_locally
from agentd.results.conclusion import conclude
from agentd.results.output import write_output
from agentd.results.tracker import RunTracker
from agentd.streams import guard_streams
from agentd.threads import use_one_thread


def main() -> None:
    started_at = time.monotonic()
    guard_streams()
    use_one_thread()
    document, path, folder, in_namespaces = follow_order(sys.stdin.read())
    launch, events = build_launch(document, path), list[Event]()
    tracker = RunTracker(launch.topology.names, events.append)
    ending = run_locally(launch, tracker, lambda: False, started_at, in_namespaces)
    write_output(folder, *conclude(launch, "run", tracker, ending, events))


if __name__ == "__main__":
    main()
