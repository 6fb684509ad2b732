"""A sweep's tables."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

from agentd.files import write_atomically
from agentd.results.csv_file import Row, csv_content
from agentd.results.folder import keep_earlier
from agentd.signatures import FIGURE_FORMATS, is_unmarked_figure, require_ours
from agentd.sweep.estimates import Estimate, Made, Panel

PLOT_FILES = tuple(f"plot.{suffix}" for suffix in FIGURE_FORMATS)
FILES = "runs.csv", "curves.csv", "means.csv", *PLOT_FILES


def write_tables(folder: Path, made: Made, panels: Sequence[Panel]) -> list[Path]:
    """The earlier tables and plots go, since they would pass for this sweep's.

    They are moved and not deleted if they have a run that the new ones lack.
    """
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
    contents = {folder / name: csv_content(rows) for name, rows in tables.items() if rows}
    for name in FILES:
        require_ours(folder / name)  # The user may have put a file there while the runs went on.
    earlier, runs = [folder / x for x in FILES if (folder / x).exists()], folder / "runs.csv"
    is_superseded = not runs.exists() or _has_all_runs(contents[runs], runs.read_bytes())
    if is_superseded and not any(map(is_unmarked_figure, earlier)):
        for path in set(earlier) - set(contents):
            path.unlink()
    else:
        keep_earlier(folder, earlier, "tables and plots")
    for path, content in contents.items():
        write_atomically(path, content, durable=False)
    return list(contents)


def _has_all_runs(new: bytes, old: bytes) -> bool:
    """Whether the new table has each finished run of the old one, cell for cell."""

    def finished(content: bytes) -> set[frozenset[tuple[str, str]]]:
        rows = csv.DictReader(io.StringIO(content.decode(errors="replace"), newline=""))
        return {
            frozenset((column, str(cell)) for column, cell in row.items() if cell)
            for row in rows
            if row["status"] not in ("failed", "timeout")
        }

    try:
        return finished(old) <= finished(new)
    except (csv.Error, KeyError):
        return False


def _named_baselines(panel: Panel) -> list[tuple[str, list[Estimate]]]:
    return [(f"baselines.{name}", line) for name, line in panel.baselines.items()]
