"""What hosts are doing during a deploy. Steps go to standard error, and outcomes to the output."""

import contextlib
import threading
import time
from collections.abc import Iterator

import typer

from agentd.cli.console import print_pairs, printable
from agentd.errors import listing
from agentd.testbed.deploy import Progress
from agentd.testbed.difference import Difference
from agentd.testbed.ssh import SshHost

REMINDER_SECONDS = 5.0


class HostProgress(Progress):
    def __init__(self) -> None:
        self._busy: dict[SshHost, float] = {}
        self.has_changed_a_host = False

    def doing(self, host: SshHost, what: str | None) -> None:
        if what:
            self._busy[host] = time.monotonic()
            _say(f"{host.destination}: {what}")
        else:
            self._busy.pop(host, None)

    def difference(self, rows: list[Difference]) -> None:
        if rows:
            print_pairs(rows, err=True)

    def done(self, host: SshHost, what: str) -> None:
        self.has_changed_a_host = True
        print_pairs([(host.destination, what)])

    @contextlib.contextmanager
    def reminding(self) -> Iterator[None]:
        """Name the busy hosts now and then, since an installation takes minutes on a Pi."""
        is_over = threading.Event()

        def remind() -> None:
            while not is_over.wait(REMINDER_SECONDS):
                if busy := dict(self._busy):
                    hosts = listing(host.destination for host in busy)
                    seconds = time.monotonic() - min(busy.values())
                    _say(f"still at work after {seconds:.0f} s: {hosts}")

        threading.Thread(target=remind, daemon=True).start()
        try:
            yield
        finally:
            is_over.set()


def _say(text: str) -> None:
    typer.echo(printable(text), err=True)
