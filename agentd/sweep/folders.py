"""The output folders of a sweep's runs, named by their series, point and seed."""

from pathlib import Path
from urllib.parse import quote

from agentd.files import make_folder
from agentd.maths.arrays import digest
from agentd.results.csv_file import as_text
from agentd.results.folder import claimed, keep_earlier_run
from agentd.results.output import EVENTS_FILE, RESULT_FILE
from agentd.results.repeat import REPEAT_FILE, TOPOLOGY_FILE
from agentd.sweep.plan import PlannedRun

KEY_FILE = "key"
LONGEST_NAME = 120


def folder_of(run: PlannedRun, out: Path) -> Path:
    series, *point, seed = (label for key, label in run.labels.items() if key != "repeat")
    repeats = [f"repeat={number}"] if (number := run.labels.get("repeat", 1)) > 1 else []
    words = [quote(as_text(word), safe="") for word in ([series] if series else []) + point]
    if len(name := ",".join(words)) > LONGEST_NAME:
        words = [name[:LONGEST_NAME], digest(name)]
    return out.absolute() / "runs" / ",".join([*words, f"seed={seed}", *repeats])


def claim(run: PlannedRun, out: Path) -> Path:
    """Make its folder ready for this run. An earlier one there is moved into a subfolder."""
    folder = folder_of(run, out)
    make_folder(folder)
    names = KEY_FILE, RESULT_FILE, EVENTS_FILE, REPEAT_FILE, TOPOLOGY_FILE
    with claimed(folder, names, inputs=()):
        keep_earlier_run(folder)
        (folder / KEY_FILE).write_text(run.key)
    return folder


def is_overwritten(run: PlannedRun, out: Path) -> bool:
    """Tell whether a run with the same labels and other settings, ended or not, has its folder."""
    path = folder_of(run, out) / KEY_FILE
    return path.exists() and not (
        path.read_text() == run.key and path.with_name(RESULT_FILE).exists()
    )
