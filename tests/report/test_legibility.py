"""Names and lines do not hide each other, as measured on the drawn figure."""

import itertools

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.text import Text

from agentd.report.figures import style
from agentd.report.page.render import drawings_of
from tests.support import recording_of, sim, write_toml


def drawn(recording, name):
    """The first axes of a figure, and the figure's pixels."""
    with style.styled():
        (figure,) = (one.figure for one in drawings_of(recording) if one.name == name)
        figure.set_dpi(200)
        (canvas := FigureCanvasAgg(figure)).draw()
    return figure.axes[0], np.asarray(canvas.buffer_rgba())[::-1, :, :3]


def clear_names(axes):
    """Fails if two overlap, or one leaves the figure."""
    texts = [text for text in axes.texts if text.get_text()]
    boxes = [Text.get_window_extent(text) for text in texts]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(axes.figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    return sorted(text.get_text() for text in texts)


@pytest.mark.long
@pytest.mark.parametrize("figure", ["topology", "workload", "traffic"])
@pytest.mark.parametrize("prefix", ["", "sensor-"])
def test_close_points_all_keep_their_names(tmp_path, figure, prefix):
    places = [[0, 0], [0, 0], [0.1, 0], [0, 0.2], [5, 5], [5.1, 5], [5, 4.7], [10, 0], [10, 0.1]]
    names = [f"{prefix}{n}" for n in range(len(places))]
    agents = {a: {"position": places[n], "neighbours": names[:n][-1:]} for n, a in enumerate(names)}
    topology = write_toml(tmp_path / "close.toml", {"agents": agents})
    run = sim(str(topology), workload={"kind": "sensing", "sensors": len(names)})
    run.result["scene"] |= {"elements": names, "owners": names, "positions": places}
    assert clear_names(drawn(recording_of(*run), figure)[0]) == names


def with_faults(faults):
    run = sim("ring:2", "trial", run={"duration": 40, "rate": 0.5})
    events = [{"t": t, "agent": "0", "event": "fault", "kind": kind} for t, kind in faults]
    return recording_of(run.result, sorted([*run.events, *events], key=lambda event: event["t"]))


def test_faults_that_come_close_together_are_all_named():
    kinds = ["partition", "loss", "delay", "duplicate"]
    faults = [(t + 0.1 * n, kind) for t in (0, 10, 20, 39.6) for n, kind in enumerate(kinds)]
    assert clear_names(drawn(with_faults(faults), "value")[0]) == sorted(4 * kinds)


def test_a_flapping_link_leaves_room_to_name_another_fault():
    faults = [*((n / 10, "loss") for n in range(390)), (20.05, "delay")]
    assert set(clear_names(drawn(with_faults(faults), "value")[0])) == {"loss", "delay"}


def test_greedy_and_the_best_fixed_set_both_show_where_they_coincide():
    run = sim("ring:2", "trial", run={"duration": 1})
    level = 2 * run.result["value"]
    result = run.result | {"baselines": {"greedy": level, "hindsight": level}}
    axes, pixels = drawn(recording_of(result, run.events), "value")
    (left, y), (right, _) = axes.transData.transform([(0.1, level), (0.9, level)]).astype(int)
    strip = pixels[y - 4 : y + 5, left:right]
    for colour in (style.INK, style.SILVER):
        is_there = np.abs(strip - 255 * np.array(to_rgb(colour))).max(axis=2) < 8
        assert is_there.any(axis=0).mean() > 0.4
