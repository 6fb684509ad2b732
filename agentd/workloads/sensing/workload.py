"""Sensor selection: keep awake the sensors that best predict all the others.

The objective is that of Clark, Alomair, Bushnell and Poovendran (2014), as the share of the total
variance explained. An agent's share is the part explained at its own sensors, less their cost.
The covariance is a calibration that all agents have, or else they have `learned` it together.
"""

import contextlib
import glob
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from agentd.errors import InputError, listing, require_at_most
from agentd.inputs.limits import MOST_LEARNED_SENSORS
from agentd.inputs.lists import read_names
from agentd.inputs.names import distinct_names, lookalikes
from agentd.inputs.notes import Notebook
from agentd.inputs.readings.files import read_readings
from agentd.inputs.readings.layout import Own
from agentd.inputs.readings.samples import Readings
from agentd.maths.arrays import Floats, Ints, digest
from agentd.maths.diffusion import Diffusion, sparse_precision
from agentd.maths.embedding import embed
from agentd.maths.functions import SetFunction
from agentd.maths.information import Information
from agentd.maths.variance import ExplainedVariance
from agentd.workloads.base import (
    AgentsAreOwners,
    Instance,
    Share,
    no_share,
    own_path,
)
from agentd.workloads.capabilities import (
    Capabilities,
    Capability,
    Estimator,
    Neighbourhood,
    ShareEstimate,
    WholeFunction,
)
from agentd.workloads.hooks import OBSERVE
from agentd.workloads.locality import FixedDuration
from agentd.workloads.observations import StateFiles
from agentd.workloads.picture import MOST_THINGS, Description, Picture, Subject, chosen_first
from agentd.workloads.placement import Placement
from agentd.workloads.sensing.calibration import (
    Calibration,
    Fitting,
    covariance_of,
    from_covariance,
    from_readings,
    generate,
    screen,
)
from agentd.workloads.sensing.sampler import Recorded
from agentd.workloads.sensing.settings import SensingSettings
from agentd.workloads.timeline import Changing, SlidingWindow


class Sensing(SensingSettings, frozen=True):
    """Choose the sensors that tell the most of all the others."""

    kind = "sensing"

    def load(self, seed: int, place: str) -> Instance:
        self._check(place)
        if self._has_own_readings:
            return self._from_own_files(self.readings, place)
        if self._turns:
            return self._taking_turns(place)
        sensors, covariance, fingerprint, readings = self.calibrate(seed)
        if not covariance.trace() > 0:
            source = self.readings or self.covariance
            raise InputError(source, "no sensor varies", "Give data with some variance to explain")
        self._require_resolvable(covariance, place)

        def rows(placement: Placement, agents: Collection[int]) -> Ints:
            return np.flatnonzero(np.isin(placement.agents_of(sensors), list(agents)))

        def share(placement: Placement, agents: Collection[int]) -> SetFunction:
            return self._terms(covariance, rows(placement, agents))

        def timeline(placement: Placement, agents: Collection[int]) -> SlidingWindow:
            assert self.window
            times, values = _timed(readings, f"{place}.window")
            own, whole = rows(placement, agents), share(placement, agents)

            def build(start: int, stop: int) -> SetFunction:
                recent = covariance_of(values[start:stop])
                return self._terms(recent, own) if recent.trace() > 0 else whole

            return SlidingWindow(times, self.window, self.speedup, build)

        offered: list[Capability | None] = [SensorsPicture(lambda: covariance)]
        if self._surveys():
            offered += self._replayed(sensors, readings, place)
        else:
            offered += [WholeFunction(), Changing(timeline) if self.window else None]
            if self.estimator == "diffusion":
                offered.append(DiffusionEstimator(self.diffusion_rounds))
        return self._instance(sensors, sensors, share, fingerprint, *offered)

    def _taking_turns(self, place: str) -> Instance:
        """No agent needs the covariance of all the sensors, so it is never worked out."""
        readings = self._screened()
        sensors, offered = readings.sensors, self._replayed(readings.sensors, readings, place)
        # Only the names and the times must be alike, since an agent uses just its own columns.
        return self._instance(sensors, sensors, no_share, digest(sensors, readings.times), *offered)

    def _replayed(
        self, sensors: tuple[str, ...], readings: Readings | None, place: str
    ) -> list[Capability]:
        from agentd.workloads.sensing.learned import OneFile  # Only such launches need the hooks.

        recorded, fitting = _timed(readings, f"{place}.replay"), self._fitting(sensors, place)
        learned = OneFile(
            fitting,
            self._surveys(),
            lambda placement: placement.agents_of(sensors),
            place,
            recorded,
        )
        return [learned, FixedDuration(learned.replay_seconds), *learned.for_turns()]

    def _screened(self) -> Readings:
        assert self.readings
        return screen(read_readings(self.readings, self._cleaning), self.min_present, self.readings)

    def calibrate(self, seed: int) -> Calibration:
        if self.readings:
            readings = self._screened()
            # Agents that take surveys never use this covariance, so nothing is said of it.
            with Notebook().open() if self._surveys() else contextlib.nullcontext():
                return from_readings(readings, self.readings)
        if self.covariance:
            return from_covariance(self.covariance, self.options(()))
        return generate(self.sensors, seed)

    def _from_own_files(self, pattern: Path | None, place: str) -> Instance:
        from agentd.workloads.sensing.learned import OwnFiles  # Only such launches need the hooks.

        pairs = read_names(self.catalogue, "sensor", "agent") if self.catalogue else []
        if listed := dict(pairs):
            distinct_names([sensor for sensor, _ in pairs], "sensor", self.catalogue)

        def instance_for(agents: Sequence[str]) -> Instance:
            owners, numbers = listed or {a: a for a in agents}, {a: n for n, a in enumerate(agents)}
            if unknown := sorted(set(owners.values()) - set(agents)):
                problem = f"the topology has no agent {listing(unknown)}"
                problem += f" (compare {alike})" if (alike := lookalikes(unknown, agents)) else ""
                raise InputError(self.catalogue, problem, "Add those to it, or mend their names")
            sensors, agent_of = tuple(owners), np.array([numbers[a] for a in owners.values()])
            files = {}
            for agent in sorted(set(owners.values()), key=numbers.__getitem__):
                own = np.flatnonzero(agent_of == numbers[agent]).tolist()
                names, path = tuple(sensors[n] for n in own), pattern and own_path(pattern, agent)
                files[agent] = own, path, Own(names, bool(listed))
            fitting, surveys = self._fitting(sensors, place), self._surveys()
            learned = OwnFiles(fitting, surveys, lambda _: agent_of, place, files, self._cleaning)
            picture = SensorsPicture(lambda: learned.model(range(len(sensors))).covariance)
            return self._instance(
                sensors,
                tuple(owners.values()),
                learned.share,
                digest(list(owners.items())),
                per_agent,
                learned,
                *learned.for_turns(),
                None if self._is_live or self._turns else picture,
                StateFiles.of(self.states, place),
                FixedDuration(learned.replay_seconds) if surveys and not surveys.is_live else None,
            )

        def usual_agents() -> Sequence[str]:
            if listed:
                return [*dict.fromkeys(listed.values())]
            if not (files := pattern or self.states):
                raise InputError(place, "nothing names the agents", "Give a topology file")
            return _agents_with_files(files, place)

        per_agent = AgentsAreOwners(instance_for, usual_agents)
        return self._instance((), (), no_share, "", per_agent)

    def _instance(
        self,
        sensors: tuple[str, ...],
        owners: tuple[str, ...],
        share: Share,
        fingerprint: str,
        *offered: Capability | None,
    ) -> Instance:
        monotone, submodular = self.cost == 0, self.objective == "information"
        capabilities = Capabilities(*offered)
        return Instance(sensors, owners, share, monotone, submodular, fingerprint, capabilities)

    def _terms(self, covariance: Floats, rows: Ints) -> SetFunction:
        if self.objective == "information":
            return Information(covariance, self.noise, self.cost)
        return ExplainedVariance(covariance, rows, self.cost)

    def _fitting(self, sensors: tuple[str, ...], place: str) -> Fitting:
        if not self._turns:
            things = "sensors with their own readings"
            require_at_most(MOST_LEARNED_SENSORS, len(sensors), things, place)
        return Fitting(sensors, self._terms, self.min_present, self.readings or Path(OBSERVE))

    def _require_resolvable(self, covariance: Floats, place: str) -> None:
        least = 1e-12 * covariance.diagonal().max()
        if self.objective == "information" and self.noise < least:
            problem = "it is lost in the rounding of the variances"
            raise InputError(f"{place}.noise", problem, f"Give at least {2 * least:.1g}")


def _timed(readings: Readings | None, place: str) -> Recorded:
    if not readings or readings.times is None:
        raise InputError(place, "it needs readings with times", "Add a time column")
    return Recorded(readings.times, readings.values)


def _agents_with_files(pattern: Path, place: str) -> list[str]:
    """Find the agents by their files, for a topology that names none. 9 comes before 10."""
    parts = str(pattern).split("{agent}")
    expression = re.escape(parts[0]) + "([^/]+)" + r"\1".join(map(re.escape, parts[1:]))
    paths = glob.glob("*".join(map(glob.escape, parts)))  # noqa: PTH207 (it may be absolute)
    if not (names := [found[1] for path in paths if (found := re.fullmatch(expression, path))]):
        remedy = "Check the path, or name the agents in a topology file"
        raise InputError(place, f"no file is called like {pattern}", remedy)
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name))


@dataclass(frozen=True)
class DiffusionEstimator(Estimator):
    """Sensors estimate their own conditional variances, in rounds with their neighbours."""

    name = "diffusion"

    rounds: int

    def start(self, share: SetFunction, around: Neighbourhood) -> ShareEstimate | None:
        assert isinstance(share, ExplainedVariance)
        sensors = np.flatnonzero(np.isin(around.owners, list(around.graph)))
        if not len(sensors):
            return None
        owners = around.owners[sensors]
        rows = {a: np.flatnonzero(owners == a) for a in (around.me, *around.neighbours)}
        widest = int(np.bincount(owners).max())
        adjacent = np.array([np.isin(owners, [a, *around.graph[a]]) for a in owners.tolist()])
        precision = sparse_precision(share.covariance[np.ix_(sensors, sensors)], adjacent)
        diffusion = Diffusion(precision, rows[around.me], around.rng)

        async def estimate(selection: list[int]) -> float:
            diffusion.observe(np.searchsorted(sensors, selection).tolist())
            samples = []
            for _ in range(self.rounds):
                heard = await around.exchange(np.resize(diffusion.z, widest))
                theirs = ((rows[a], z[: len(rows[a])]) for a, z in heard.items())
                samples.append(diffusion.step(theirs))
            # The first rounds still remember the last selection.
            return share.explained(float(np.mean(samples[len(samples) // 5 :])), selection)

        return estimate


@dataclass(frozen=True)
class SensorsPicture(Picture):
    kind = "sensors"

    covariance: Callable[[], Floats]
    """Calling it may read every agent's file."""

    def describe(self, subject: Subject) -> Description:
        covariance, awake = self.covariance(), np.flatnonzero(subject.chosen).tolist()
        shown = chosen_first(subject.chosen, MOST_THINGS)
        spread = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
        correlation = covariance[shown] / spread[shown, None] / spread
        heard = covariance[np.ix_(awake, awake)] / spread[awake, None] / spread[awake]
        known = correlation[:, awake]
        explained = (known @ np.linalg.pinv(heard, 1e-10, hermitian=True) * known).sum(axis=1)

        listed = super().describe(subject)
        places = [subject.positions[agent] for agent in subject.owners[shown].tolist()]
        is_surveyed = all(places) and listed["owners"] == listed["elements"]
        # Under a Gaussian kernel, this is the squared distance.
        squared = -np.log(np.clip(np.abs(correlation[:, shown]), 1e-4, 1))
        return listed | {
            "positions": np.round(np.array(places) if is_surveyed else embed(squared), 6).tolist(),
            "surveyed": is_surveyed,
            "explained": np.round(np.clip(explained, 0, 1), 4).tolist() if awake else None,
        }
