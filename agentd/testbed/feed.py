"""A deployment's events as they come, for `watch` and `logs`. It only asks, and changes nothing."""

import math
import threading
import time
from collections import deque
from itertools import chain
from operator import attrgetter

from agentd.config.launch import Whereabouts
from agentd.daemon.control import Status
from agentd.events import Event
from agentd.results.host_faults import placed
from agentd.testbed.control import EventFeed, answering, statuses
from agentd.testbed.host.shell import HostError
from agentd.testbed.identity import LeftOut, RunReport, latest_run, leave_none_out
from agentd.testbed.ssh import SshHost, hosts_of

# A deployment may have run for months. Only its latest events are kept.
MOST_EVENTS = 30_000
TIMEOUT_SECONDS = 1.5
RETRY_SECONDS = 30.0


class RunFeed:
    """Follows the latest run, and begins anew when the agents do."""

    def __init__(self, launch: Whereabouts, left_out: LeftOut = leave_none_out) -> None:
        self.running: dict[str, Status] = {}
        self.told: dict[str, RunReport] = {}
        """This has what the agents said that they run. It is replaced only when they begin anew."""
        self._launch = launch
        self._left_out = left_out
        self._feed = EventFeed(launch)
        self._runs: set[tuple[str, str]] = set()
        """These are the run's id and the launch's fingerprint of each agent that is followed."""
        self._history: deque[Event] = deque(maxlen=MOST_EVENTS)
        self._latest: dict[str, list[Event]] = {}
        self._logs: dict[SshHost, list[object]] = {}
        self._next_ask = dict.fromkeys(hosts_of(launch.topology), 0.0)

    def poll(self) -> list[Event]:
        """Return all that is known of the run. Some events may be there twice."""
        for host, due in self._next_ask.items():
            if time.monotonic() >= due:
                self._next_ask[host] = math.inf
                threading.Thread(target=self._read_log, args=[host], daemon=True).start()
        answers = answering(statuses(self._launch, TIMEOUT_SECONDS))
        followed = [run for run, _ in self._runs]
        run = latest_run([*(status.run for status in answers.values()), *followed])
        self.running = {name: status for name, status in answers.items() if status.run == run}
        told = {name: RunReport.of(status) for name, status in self.running.items()}
        for name in self._left_out(told):
            del told[name], self.running[name]
        runs = {(run, status.launch) for status in self.running.values()}
        if told and runs != self._runs:
            self.told, self._runs, self._feed = told, runs, EventFeed(self._launch)
            self._history.clear()
            self._latest.clear()
        self._latest |= {name: status.events() for name, status in self.running.items()}
        silent = set(self._launch.topology.names) - set(self.running)
        fetched = self._feed.fetch(TIMEOUT_SECONDS, skipped=silent).values()
        fresh = (event for page in fetched if isinstance(page, list) for event in page)
        self._history.extend(sorted(fresh, key=attrgetter("clock")))
        events = list(chain(self._history, *self._latest.values()))
        return events + placed(list(chain(*self._logs.copy().values())), events)

    def _read_log(self, host: SshHost) -> None:
        """This runs in a thread, since a dead host keeps ssh waiting."""
        try:
            self._logs[host], self._next_ask[host] = host.call("fault_log"), 0.0
        except HostError:
            self._next_ask[host] = time.monotonic() + RETRY_SECONDS
