"""Prometheus metrics for one agent. This is imported only if `run.metrics` asks for them."""

import contextlib
import time
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, get_args
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from agentd.agent.agent import Agent
from agentd.config.topology import Address, names_loopback
from agentd.daemon.actuator import Actuator
from agentd.daemon.estimates import EstimatesFile
from agentd.daemon.live_input import LiveInput
from agentd.daemon.transport.transport import Transport
from agentd.errors import InputError
from agentd.events import DecideEvent, Event, HoldEvent, Latest, SurveyEvent, ViewEvent
from agentd.mesh.identity import Identity
from agentd.mesh.journal import Journal, WarningKind

_ESTIMATES = (
    ("estimate", "estimate", "What a sleeping sensor would read"),
    ("estimate_deviation", "deviation", "The standard deviation of that"),
    ("estimate_time_seconds", "time", "The start of the bin that it is for"),
)


class Metrics(Collector):
    """It is read by the client's own thread, so it copies what the agent may be changing."""

    def __init__(
        self,
        identity: Identity,
        journal: Journal,
        transport: Transport,
        estimates: EstimatesFile,
        live_input: LiveInput | None,
        actuator: Actuator,
    ) -> None:
        self._actuator = actuator
        self._fetches = 0
        self._live_input = live_input
        self._estimates = estimates
        self._identity = identity
        self._journal = journal
        self._transport = transport
        self._latest = Latest()

    def observe(self, event: Event) -> None:
        if isinstance(event, HoldEvent) and (before := self._latest.get(HoldEvent)):
            self._fetches += len(set(event.elements).difference(before.elements))
        self._latest.observe(event)

    @contextlib.contextmanager
    def serving(self, agent: Agent, address: Address) -> Iterator[None]:
        self._agent = agent
        registry = CollectorRegistry()
        try:
            server, thread = start_http_server(address.port, address.ip or address.host, registry)
        except OSError as error:
            problem = f"cannot serve metrics on {address} ({error.strerror})"
            place = f"agent {self._identity.name}"
            raise InputError(place, problem, "Change run.metrics") from None
        with server:
            if address.is_loopback and (app := server.get_app()):
                server.set_app(_for_loopback(app))
            registry.register(self)  # Until now the server had nothing to tell.
            ProcessCollector(registry=registry)
            try:
                yield
            finally:
                server.shutdown()
                thread.join()

    def collect(self) -> Iterator[Metric]:
        view, decision = self._latest.get(ViewEvent), self._latest.get(DecideEvent)
        hold, survey = self._latest.get(HoldEvent), self._latest.get(SurveyEvent)
        members = len(self._identity.names) - len(view.missing) if view else None
        decided, bound = (decision.value, decision.bound) if decision else (None, None)
        held = len(hold.in_force(time.monotonic())) if hold else 0
        held_bytes = sum(hold.sizes) if hold and hold.sizes is not None else None
        age = self._live_input.age if self._live_input else None
        for name, text, value in (
            ("view_members", "Agents in this agent's view", members),
            ("value", "f of the last selection that was decided", decided),
            ("survey", "Whether all its sensors are awake", survey.on if survey else None),
            ("input_age_seconds", "Since its followed file last gained a line", age),
            ("bound", "The proved bound on the optimum", bound),
            ("held_elements", "Elements that this agent holds", held),
            ("held_bytes", "Their sizes", held_bytes),
        ):
            if value is not None:
                yield GaugeMetricFamily(f"agentd_{name}", text, value)
        yield from self._counters()

        sensors = self._estimates.sensors
        for name, key, text in _ESTIMATES:
            gauge = GaugeMetricFamily(f"agentd_{name}", text, labels=["sensor"])
            yield _labelled(gauge, _column(sensors, key))

        report, (frames, sizes) = self._agent.links.report(), self._agent.links.traffic()
        detoured = {name: bool(link.get("via")) for name, link in report.items()}
        names, has_datagrams = self._identity.names, self._transport.has_datagrams
        datagrams = {names[other]: has_datagrams(other) for other in self._identity.neighbours}
        for family, name, text, values in (
            (CounterMetricFamily, "sent_messages", "Frames sent", frames),
            (CounterMetricFamily, "sent_bytes", "Bytes sent", sizes),
            (
                GaugeMetricFamily,
                "link_up",
                "Whether the link works both ways",
                _column(report, "up"),
            ),
            (
                GaugeMetricFamily,
                "link_round_trip_seconds",
                "Smoothed",
                _column(report, "round_trip"),
            ),
            (
                CounterMetricFamily,
                "link_resends",
                "Since the link came up",
                _column(report, "resends"),
            ),
            (GaugeMetricFamily, "link_detoured", "Whether other agents relay it", detoured),
            (GaugeMetricFamily, "link_datagrams", "Whether UDP works both ways", datagrams),
        ):
            yield _labelled(family(f"agentd_{name}", text, labels=["neighbour"]), values)
        warnings = CounterMetricFamily("agentd_warnings", "Logged or not", labels=["kind"])
        # Prometheus sees no increase in a series that begins at 1.
        counts = dict.fromkeys(get_args(WarningKind), 0) | dict(self._journal.warnings)
        yield _labelled(warnings, counts)

    def _counters(self) -> Iterator[Metric]:
        feed = self._live_input.feed if self._live_input else None
        hits, requests = (feed and feed.served()) or (None, None)
        lines = sum(follower.lines_read for follower in feed.followers) if feed else None
        for name, text, count in (
            ("ticks", "Ticks of the Poisson clock", self._agent.ticks),
            ("input_lines", "Lines read of its followed file", lines),
            ("requests", "Requests in its log since the start", requests),
            ("hits", "Those for a file that a cache in reach held", hits),
            ("fetches", "Elements that this agent has newly taken", self._fetches),
            (
                "failed_fetches",
                "Those that its command reported as failed",
                self._actuator.failures,
            ),
        ):
            if count is not None:
                yield CounterMetricFamily(f"agentd_{name}", text, count)


def _for_loopback(app: WSGIApplication) -> WSGIApplication:
    def guarded(request: WSGIEnvironment, respond: StartResponse) -> Iterable[bytes]:
        if names_loopback(request.get("HTTP_HOST", "")):
            return app(request, respond)
        respond("403 Forbidden", [("Content-Type", "text/plain")])
        return [b"Ask for localhost\n"]

    return guarded


def _column(report: Mapping[str, Mapping[str, Any]], key: str) -> dict[str, float]:
    return {name: link[key] for name, link in report.items() if key in link}


def _labelled(
    family: CounterMetricFamily | GaugeMetricFamily, values: Mapping[str, float]
) -> Metric:
    for label, value in values.items():
        family.add_metric([label], value)
    return family
