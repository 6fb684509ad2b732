"""The files of `agentd report`. It needs the `plot` extra."""

from collections.abc import Callable, Collection
from pathlib import Path

from matplotlib.figure import Figure

from agentd.files import make_folder, write_atomically
from agentd.report.comparison import Comparison
from agentd.report.figures import style
from agentd.report.figures.overlay import overlay
from agentd.report.page.render import comparison_page, drawings_of, page
from agentd.report.recording import Recording
from agentd.results.csv_file import csv_table
from agentd.results.folder import COMPARISON_FILE, EXPORT_FOLDER, REPORT_FILE, keep_earlier
from agentd.signatures import FIGURE_FORMATS, is_unmarked_figure, require_ours


def publish(recording: Recording, folder: Path, formats: Collection[str] = ()) -> list[Path]:
    """Write the page, and the figures or series in these formats. Return the files' paths."""
    exported = _exported(
        recording, lambda: {made.name: made.figure for made in drawings_of(recording)}, formats
    )
    return _write(folder, {REPORT_FILE: page(recording).encode(errors="replace")}, exported)


def publish_comparison(
    comparison: Comparison, folder: Path, formats: Collection[str] = ()
) -> list[Path]:
    """Publish several runs, under names that no single run's report has."""
    exported = _exported(comparison, lambda: {"comparison": overlay(comparison)[0]}, formats)
    html = comparison_page(comparison).encode(errors="replace")
    return _write(folder, {COMPARISON_FILE: html}, exported)


def _exported(
    shown: Recording | Comparison, draw: Callable[[], dict[str, Figure]], formats: Collection[str]
) -> dict[str, bytes]:
    """Return the content of each file in the folder of figures."""
    files: dict[str, bytes] = {}
    if suffixes := [suffix for suffix in FIGURE_FORMATS if suffix in formats]:
        with style.styled():
            for name, figure in draw().items():
                files |= {f"{name}.{suffix}": style.saved(figure, suffix) for suffix in suffixes}
    if "csv" in formats:
        files |= {f"{name}.csv": csv_table(*table) for name, table in shown.tables().items()}
    return files


def _write(folder: Path, pages: dict[str, bytes], exported: dict[str, bytes]) -> list[Path]:
    """Nothing is written if any of the names is that of a file of the user's."""
    files = {folder / name: content for name, content in pages.items()}
    files |= {folder / EXPORT_FOLDER / name: content for name, content in exported.items()}
    for path in files:
        require_ours(path, remedy="choose another folder with --out")
    keep_earlier(folder, list(filter(is_unmarked_figure, files)), "figures")
    for path, content in files.items():
        make_folder(path.parent)
        write_atomically(path, content, durable=False)
    return list(files)
