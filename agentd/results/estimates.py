"""What sleeping sensors were estimated to read, and in a replay how far off that was."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from agentd.config.launch import Launch
from agentd.events import EstimateEvent, Event, SurveyEvent, is_death, only
from agentd.maths import central
from agentd.maths.arrays import Floats, Ints, Mask, generator
from agentd.maths.gaussian import Gaussian
from agentd.results.holdings import HeldByAgent
from agentd.results.series import SLICES
from agentd.workloads.own_readings import OwnReadings, Played, Surveys

# Random sensors that learn from the surveys cost more to work out.
SURVEYED_SELECTIONS, MOST_MODELS = 40, 100
MOST_TRUE_VALUES = 1000
# The last reading is tried in so many schedules, each shifted against the last.
SHIFTS = 10


def with_errors(result: dict[str, Any], launch: Launch, events: Sequence[Event]) -> dict[str, Any]:
    """Add the errors of the estimates to the result of a replay."""
    figures, series = _judged(launch, events, result["seconds"])
    if (explained := figures.pop("explained", None)) is not None:
        result = result | {"value": _rounded(explained)}
    details = result["details"] | {name: _rounded(figure) for name, figure in figures.items()}
    result = result | {"details": details}
    if series and details.get("last_reading_error", math.inf) < details["error"]:
        simple, ours = details["last_reading_error"], details["error"]
        note = (
            "the last reading does better: with each sensor awake for an equal part of this run's"
            f" share, it errs by {simple:.3g}, and these estimates by {ours:.3g}"
        )
        result["notes"] = [*result["notes"], note]
    if series:
        return result | {"error_series": series}
    warning = "no sensor was estimated in its sleep. If some should sleep, lower speedup or warmup"
    return result | {"warnings": [*result["warnings"], warning]}


def _judged(
    launch: Launch, events: Sequence[Event], seconds: float
) -> tuple[dict[str, float], dict[str, Any] | None]:
    """Return the figures and the series behind them. The events alone tell who slept."""
    assert launch.surveys
    played, truth = launch.instance.capabilities[OwnReadings].truth()
    truth = truth[: int(min(seconds, launch.duration or seconds) * played.pace + 1e-3)]
    is_awake = _awake(launch, events, played, len(truth))
    estimates, deviations = _tabulated(launch, events, played, truth.shape)
    is_due = ~is_awake & ~np.isnan(truth)
    is_judged = is_due & ~np.isnan(estimates)
    warmup = np.flatnonzero(_has_most(truth))[: launch.surveys.warmup]
    first = int(warmup[-1]) + 1 if len(warmup) else 0
    figures = {"awake_share": is_awake.mean()} if len(truth) else {}
    figures |= {"busiest_share": is_awake[first:].mean(axis=0).max()} if first < len(truth) else {}
    figures |= {"estimated_share": is_judged.sum() / is_due.sum()} if is_due.any() else {}
    if not is_judged.any():
        return figures, None

    bins = np.flatnonzero(is_judged.any(axis=1))
    squares = {
        "error": np.where(is_judged, (estimates - truth) ** 2, np.nan)[bins],
        "deviation": np.where(is_judged, deviations**2, np.nan)[bins],
    }
    figures |= {name: np.sqrt(np.nanmean(table)) for name, table in squares.items()}
    slices = np.array_split(np.arange(len(bins)), min(len(bins), SLICES))
    series = {name: [np.sqrt(np.nanmean(squares[name][at])) for at in slices] for name in squares}
    is_within = np.abs(estimates - truth) <= 2 * deviations
    figures["within_two_deviations"] = is_within[is_judged].mean()
    if launch.takes_turns and (spread := _spread(truth[first:], (is_judged | is_awake)[first:])):
        figures["explained"] = 1 - np.nansum(squares["error"]) / spread
    share = float(is_awake[first:].mean()) if first < len(truth) else 1
    sums, counts = _last_reading_errors(truth, first, share)
    if counts.any():
        figures["last_reading_error"] = np.sqrt(sums.sum() / counts.sum())
        parts = (slice(bins[at[0]], bins[at[-1]] + 1) for at in slices)
        series["last_reading_error"] = [
            np.sqrt(sums[at].sum() / max(counts[at].sum(), 1)) for at in parts
        ]
    randoms = (
        () if launch.takes_turns else _random_errors(launch, launch.surveys, played, truth, bins)
    )
    for name, (sums, counts) in randoms:
        figures[name] = np.sqrt(sums.sum(axis=1) / np.maximum(counts.sum(axis=1), 1)).mean()
        series[name] = [np.sqrt(sums[:, at].sum() / max(counts[:, at].sum(), 1)) for at in slices]

    times = (np.arange(len(truth)) + played.bins.start) * played.width
    shown = np.column_stack([times, truth])[:: len(truth) // MOST_TRUE_VALUES + 1]
    names = launch.instance.elements
    return figures, {
        "time": [float(times[bins[at[0]]]) for at in slices],
        **{name: list(map(_rounded, errors)) for name, errors in series.items()},
        "truth": {
            names[sensor]: shown[~np.isnan(shown[:, sensor + 1])][:, [0, sensor + 1]].tolist()
            for sensor in _median_and_worst(squares["error"])
        },
    }


def _awake(launch: Launch, events: Sequence[Event], played: Played, bins: int) -> Mask:
    """Tell which sensors were awake in the middle of each bin."""
    numbers = {name: number for number, name in enumerate(launch.instance.elements)}
    is_awake = np.zeros((bins, len(numbers)), bool)
    holdings, is_surveying, seen = HeldByAgent(), np.zeros(len(launch.topology.names), bool), 0
    for row in range(bins):
        t = (row + 0.5) / played.pace
        while seen < len(events) and (event := events[seen]).t <= t:
            holdings.observe(event)
            if isinstance(event, SurveyEvent):
                is_surveying[launch.topology.numbers[event.agent]] = event.on
            elif is_death(event):
                is_surveying[launch.topology.numbers[event.agent]] = False
            seen += 1
        is_awake[row] = is_surveying[launch.owners]
        is_awake[row, [numbers[name] for held in holdings.at(t).values() for name in held]] = True
    return is_awake


def _tabulated(
    launch: Launch, events: Sequence[Event], played: Played, shape: tuple[int, ...]
) -> Floats:
    """Return the estimates and their deviations, by bin and sensor."""
    numbers = {name: number for number, name in enumerate(launch.instance.elements)}
    both = np.full((2, *shape), np.nan)
    for event in only(EstimateEvent, events):
        if 0 <= (row := round(event.time / played.width) - played.bins.start) < shape[0]:
            sensors = [numbers[name] for name in event.sensors]
            both[:, row, sensors] = event.estimates, event.deviations
    return both


def _has_most(truth: Floats) -> Mask:
    """Tell the bins with readings of most of the sensors that have had any so far."""
    present = ~np.isnan(truth)
    return np.asarray(2 * present.sum(axis=1) > (present.cumsum(axis=0) > 0).sum(axis=1))


def _spread(truth: Floats, is_counted: Mask) -> float:
    """Sum the squares of these readings' distances from their sensors' means."""
    readings = np.ma.masked_array(truth, ~is_counted | np.isnan(truth))
    return float(np.ma.filled((readings - readings.mean(axis=0)) ** 2, 0).sum())


def _last_reading_errors(truth: Floats, first: int, share: float) -> tuple[Floats, Floats]:
    """Sum and count the squared errors in each bin, had each sensor's last reading stood.

    After the bin `first`, each is awake for this share of the bins, which are evenly spaced.
    """
    rows, present = np.arange(len(truth))[:, None], ~np.isnan(truth)
    sums, counts = np.zeros(len(truth)), np.zeros(len(truth))
    for shift in (np.arange(SHIFTS) + 0.5) / SHIFTS:
        is_due = np.floor((rows + 1) * share + shift) > np.floor(rows * share + shift)
        is_awake = is_due | (rows < first)
        last = np.maximum.accumulate(np.where(is_awake & present, rows, -1), axis=0)
        is_judged = ~is_awake & present & (last >= 0)
        squares = np.where(is_judged, np.take_along_axis(truth, last, 0) - truth, 0) ** 2
        sums, counts = sums + squares.sum(axis=1), counts + is_judged.sum(axis=1)
    return sums, counts


def _random_errors(
    launch: Launch, surveys: Surveys, played: Played, truth: Floats, bins: Ints
) -> Iterator[tuple[str, Floats]]:
    """Yield the sum and the count of squared errors, by random selection and by bin.

    The first series has the model of the warm-up alone, and the second that of all surveys so far.
    """
    size, has_most, numbers = truth.shape[1], _has_most(truth), np.arange(len(truth))
    is_due = np.array([surveys.is_due(number) for number in played.bins[: len(truth)]])
    warmup = numbers[has_most][: surveys.warmup]
    rows = np.union1d(warmup, numbers[has_most & is_due])

    def model_at(row: int) -> Gaussian:
        past = rows[rows < max(row, warmup[-1] + 1)].astype(float)
        kept = surveys.remembered(past, played.width, size).astype(np.int64)
        return Gaussian.fitted(size, np.arange(size), truth[kept])

    if len(warmup) < surveys.warmup:
        return
    first = model_at(0)
    selections = _random_selections(launch, first.known)
    drawn = ((selection, _errors(first, selection, truth[bins])) for selection in selections)
    # A selection that leaves no sensor asleep has no error.
    if not (usable := [(selection, errors) for selection, errors in drawn if errors[1].any()]):
        return
    yield "random_error", np.stack([errors for _, errors in usable], axis=1)
    if surveys.share:
        starts = np.flatnonzero(np.diff(np.searchsorted(rows, bins), prepend=-1))
        parts = np.split(bins, starts[:: len(starts) // MOST_MODELS + 1][1:])
        later = [
            [_errors(model, awake, truth[part]) for awake, _ in usable[:SURVEYED_SELECTIONS]]
            for part in parts
            if (model := model_at(part[0]))
        ]
        yield "random_surveyed_error", np.concatenate(later, axis=2).swapaxes(0, 1)


def _random_selections(launch: Launch, sensors: Ints) -> list[Ints]:
    rng, restrictions = generator(launch.seed, "baseline"), launch.restrictions
    required = restrictions.required_among(sensors, launch.matroid)
    rest = launch.matroid.given(required)
    others = restrictions.open_among(sensors, rest)
    return [
        np.array(required + central.random_selection(rest, others, rng), np.int64)
        for _ in range(central.RANDOM_SELECTIONS)
    ]


def _errors(model: Gaussian, selection: Ints, truth: Floats) -> Floats:
    asleep, selection = np.setdiff1d(model.known, selection), np.intersect1d(model.known, selection)
    squares, is_read = np.zeros((len(truth), len(asleep))), ~np.isnan(truth[:, selection])
    for pattern in set(map(tuple, is_read.tolist())):
        rows, read = (is_read == pattern).all(axis=1), selection[np.array(pattern, bool)]
        means, _ = model.given(read, truth[rows][:, read], asleep)
        squares[rows] = (means - truth[rows][:, asleep]) ** 2
    return np.array([np.nansum(squares, axis=1), np.count_nonzero(~np.isnan(squares), axis=1)])


def _median_and_worst(squares: Floats) -> list[int]:
    """Return the sensors with the median and the worst error, of those that mostly slept."""
    counts = np.count_nonzero(~np.isnan(squares), axis=0)
    sensors = np.flatnonzero(2 * counts > counts.max())
    ranked = sensors[np.argsort(np.nanmean(squares[:, sensors], axis=0))].tolist()
    return list(dict.fromkeys([ranked[len(ranked) // 2], ranked[-1]]))


def _rounded(figure: float) -> float:
    return float(f"{figure:.6g}")
