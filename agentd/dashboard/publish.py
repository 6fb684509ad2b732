"""The files of `agentd report`. Needs the `plot` extra."""

from collections.abc import Collection, Iterator
from pathlib import Path

from agentd.dashboard.page.render import drawings_of, page
from agentd.dashboard.recording import Recording
from agentd.figures import style
from agentd.files import make_folder, write_atomically
from agentd.results.csv_file import write_csv

REPORT_FILE = "report.html"
EXPORT_FOLDER = "figures"


def publish(recording: Recording, folder: Path, formats: Collection[str] = ()) -> Iterator[Path]:
    """Write the page, and the figures or series in these formats. Yields each file's path."""
    write_atomically(folder / REPORT_FILE, page(recording).encode(errors="replace"), durable=False)
    yield folder / REPORT_FILE
    if formats:
        make_folder(folder := folder / EXPORT_FOLDER)
    if suffixes := [suffix for suffix in style.FORMATS if suffix in formats]:
        with style.styled():
            for drawing in drawings_of(recording):
                for path in (folder / f"{drawing.name}.{suffix}" for suffix in suffixes):
                    write_atomically(path, style.saved(drawing.figure, path.suffix[1:]))
                    yield path
    if "csv" in formats:
        for name, columns, rows in recording.tables():
            write_csv(path := folder / f"{name}.csv", rows, columns)
            yield path
