from agentd.config.common_settings import CommonSettings
from agentd.daemon import history
from agentd.daemon.history import BEGINNING, History, parse_events
from agentd.events import BeginEvent

X, Y = CommonSettings({"seed": "1"}), CommonSettings({"seed": "2"})


def begun(folder, settings):
    (kept := History(folder)).begin(settings, "", {"topology": "ring:1"})
    return kept


def fill(kept, clocks):
    for clock in clocks:
        kept.append(BeginEvent(t=0.5, agent="a", clock=clock))


def clocks_in(kept, cursor=BEGINNING):
    page, cursor = kept.read(cursor)
    return [e.clock for e in parse_events(page)] + clocks_in(kept, cursor) if page else []


def test_only_the_newest_events_are_kept_and_a_reader_that_fell_behind_goes_on(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(history, "SEGMENT_BYTES", 200)
    fill(kept := begun(tmp_path / "h", X), range(1, 10))
    _, cursor = kept.read(BEGINNING)
    fill(kept, range(10, 1000))
    assert len(list(tmp_path.glob("h/*.jsonl"))) == history.MOST_SEGMENTS
    found = clocks_in(kept, cursor)
    assert found == list(range(found[0], 1000))


def test_a_line_torn_by_a_power_cut_costs_that_line_alone(tmp_path):
    fill(begun(tmp_path / "h", X), [1, 2])
    (segment,) = tmp_path.glob("h/*.jsonl")
    segment.write_bytes(segment.read_bytes()[:-9])
    fill(kept := begun(tmp_path / "h", X), [3])
    assert (kept.last_clock, clocks_in(kept)) == (1, [1, 3])


def test_a_stop_or_other_settings_begin_a_new_run_and_the_last_is_set_aside(tmp_path):
    fill(begun(tmp_path / "h", X), [1])
    fill(kept := begun(tmp_path / "h", Y), [2])
    assert clocks_in(kept) == [2]
    kept.end_run()
    assert clocks_in(begun(tmp_path / "h", Y)) == []
    assert [int(path.stem) for path in tmp_path.glob("h.previous/*.jsonl")] == [2]
