"""A sweep's tables."""

from collections.abc import Sequence
from pathlib import Path

from agentd.results.csv_file import Row, write_csv
from agentd.sweep.estimates import Estimate, Made, Panel


def write_tables(folder: Path, made: Made, panels: Sequence[Panel]) -> list[Path]:
    tables: dict[str, Sequence[Row]] = {
        "runs.csv": [
            {**run.labels, "status": outcome.status, "reason": outcome.reason, **outcome.numbers}
            for run, outcome in made
        ],
        "curves.csv": [
            {**run.labels, "clock": clock, "time": time, "value": value}
            for run, outcome in made
            for clock, curve in outcome.curves.items()
            for time, value in curve
        ],
        "means.csv": [
            {"measure": panel.plot.y, "against": panel.plot.x, **panel.fixed, "series": name}
            | estimate._asdict()
            for panel in panels
            for name, line in [*panel.series.items(), *_named_baselines(panel)]
            for estimate in line
        ],
    }
    for name, rows in tables.items():
        if rows:
            write_csv(folder / name, rows)
        else:
            (folder / name).unlink(missing_ok=True)  # It would pass for this sweep's.
    return [folder / name for name, rows in tables.items() if rows]


def _named_baselines(panel: Panel) -> list[tuple[str, list[Estimate]]]:
    return [(f"baselines.{name}", line) for name, line in panel.baselines.items()]
