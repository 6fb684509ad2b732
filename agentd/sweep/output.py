"""A sweep's tables."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path

from agentd.files import write_atomically
from agentd.results.csv_file import CsvRow, csv_content
from agentd.results.folder import keep_earlier
from agentd.results.repeat import REPEAT_FILE, TOPOLOGY_FILE
from agentd.signatures import FIGURE_FORMATS, is_ours, is_unmarked_figure, require_ours
from agentd.sweep.differences import Difference
from agentd.sweep.estimates import MadeRuns, Panel
from agentd.sweep.measure import COMMANDS, Outcome
from agentd.sweep.plan import PlannedRun

PLOT_FILES = tuple(f"plot.{suffix}" for suffix in FIGURE_FORMATS)
DIFFERENCES_FILE = "differences.csv"
FILES = (
    "runs.csv",
    "curves.csv",
    "means.csv",
    DIFFERENCES_FILE,
    *PLOT_FILES,
    REPEAT_FILE,
    TOPOLOGY_FILE,
)


def write_tables(
    folder: Path,
    made: MadeRuns,
    panels: Sequence[Panel],
    paired: Sequence[Difference],
    repeat: Mapping[str, bytes],
) -> list[Path]:
    """Write the tables. Earlier tables and plots go, since they would pass for this sweep's.

    They are moved and not deleted if they have a run that the new ones lack.
    """
    tables: dict[str, Sequence[CsvRow]] = {
        "runs.csv": [_row(run, outcome) for run, outcome in made],
        "curves.csv": [
            {**run.labels, "clock": clock, "time": time, "value": value}
            for run, outcome in made
            if outcome.is_finished
            for clock, curve in outcome.curves.items()
            for time, value in curve
        ],
        "means.csv": [
            {"measure": panel.plot.y, "against": panel.plot.x, **panel.fixed}
            | {"series": prefix + name, **estimate._asdict(), "bars": panel.plot.bars}
            for panel in panels
            for prefix, lines in (("", panel.series), ("baselines.", panel.baselines))
            for name, line in lines.items()
            for estimate in line
        ],
        DIFFERENCES_FILE: [
            {"measure": row.measure, **row.point, "series": row.series, "minus": row.minus}
            | {"pairs": row.pairs, "mean": row.mean, "low": row.low, "high": row.high}
            for row in paired
        ],
    }
    contents = {folder / name: csv_content(rows) for name, rows in tables.items() if rows}
    contents |= {folder / name: content for name, content in repeat.items()}
    for path in {*contents, *(folder / name for name in FILES)}:
        require_ours(path)  # The user may have put a file there while the runs went on.
    topologies = filter(is_ours, folder.glob("repeat.topology-[0-9]*.toml"))
    earlier = [*(folder / name for name in FILES if (folder / name).exists()), *topologies]
    if (runs := folder / "runs.csv").exists():
        is_superseded = _has_all_runs(contents[runs], runs.read_bytes())
    else:  # A repeat.toml would be that of a single run.
        is_superseded = folder / REPEAT_FILE not in earlier
    if is_superseded and not any(map(is_unmarked_figure, earlier)):
        for path in set(earlier) - set(contents):
            path.unlink()
    else:
        keep_earlier(folder, earlier, "tables and plots")
    for path, content in contents.items():
        write_atomically(path, content, durable=False)
    return [path for path in contents if path.suffix == ".csv"]


def _row(run: PlannedRun, outcome: Outcome) -> CsvRow:
    return {
        **run.labels,
        "status": outcome.status,
        "reason": outcome.reason,
        "disturbed": "; ".join(outcome.disturbed),
        "command": COMMANDS[run.job.world],
        **({"run": outcome.run} if run.job.world == "testbed" else {}),
        **outcome.numbers,
    }


def _has_all_runs(new: bytes, old: bytes) -> bool:
    """Tell whether the new table has each finished run of the old one, cell for cell."""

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
