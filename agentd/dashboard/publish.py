"""The files of `agentd report`. Needs the `plot` extra."""

from collections.abc import Callable, Collection, Iterator
from pathlib import Path

from matplotlib.figure import Figure

from agentd.dashboard.comparison import Comparison
from agentd.dashboard.overlay import overlay
from agentd.dashboard.page.comparison import comparison_page
from agentd.dashboard.page.render import drawings_of, page
from agentd.dashboard.recording import Recording
from agentd.figures import style
from agentd.files import make_folder, write_atomically
from agentd.results.csv_file import write_csv

REPORT_FILE, COMPARISON_FILE = "report.html", "comparison.html"
EXPORT_FOLDER = "figures"


def publish(recording: Recording, folder: Path, formats: Collection[str] = ()) -> Iterator[Path]:
    """Write the page, and the figures or series in these formats. Yields each file's path."""
    yield _write_page(folder / REPORT_FILE, page(recording))
    yield from _export(
        recording, lambda: {one.name: one.figure for one in drawings_of(recording)}, folder, formats
    )


def publish_comparison(
    comparison: Comparison, folder: Path, formats: Collection[str] = ()
) -> Iterator[Path]:
    """The same for several runs, under names that no single run's report has."""
    yield _write_page(folder / COMPARISON_FILE, comparison_page(comparison))
    yield from _export(comparison, lambda: {"comparison": overlay(comparison)[0]}, folder, formats)


def _write_page(path: Path, html: str) -> Path:
    write_atomically(path, html.encode(errors="replace"), durable=False)
    return path


def _export(
    shown: Recording | Comparison,
    draw: Callable[[], dict[str, Figure]],
    folder: Path,
    formats: Collection[str],
) -> Iterator[Path]:
    if formats:
        make_folder(folder := folder / EXPORT_FOLDER)
    if suffixes := [suffix for suffix in style.FORMATS if suffix in formats]:
        with style.styled():
            for name, figure in draw().items():
                for path in (folder / f"{name}.{suffix}" for suffix in suffixes):
                    write_atomically(path, style.saved(figure, path.suffix[1:]))
                    yield path
    if "csv" in formats:
        for name, columns, rows in shown.tables():
            write_csv(path := folder / f"{name}.csv", rows, columns)
            yield path
