"""Random tables in all accepted spellings give the clean answer or a refusal, and never another."""

import gzip
import random
import re
import unicodedata
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from agentd.errors import InputError
from agentd.inputs.options import Options
from agentd.inputs.pairs.files import read_pairs
from agentd.inputs.readings.growing import GrowingReadings, follow_readings
from agentd.inputs.readings.layout import Own
from agentd.inputs.readings.samples import Cleaning
from agentd.inputs.requests.files import RequestFile
from agentd.workloads.facility import function_of
from tests.exports import read_readings

pytestmark = pytest.mark.usefixtures("in_a_folder")

FILE = Path("table.csv")
NAMES = "Café", "north gate", "007", "s1", "Köln", "x-2"
DATES = (
    *(
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M",
        "%Y%m%d%H%M%S",
    ),
    *("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d/%m/%y %H:%M", "%d %b %Y %H:%M", "%y.%m.%d %H:%M"),
    *("%a %b %d %H:%M:%S %Y", "{}", "{}000"),
)


class Spelling:
    def __init__(self, rng):
        self.rng, self.date = rng, rng.choice(DATES)
        self.marks = rng.choice(
            [(".", ""), (".", ""), (".", ","), (",", ""), (",", "."), (",", " ")]
        )
        self.digits, self.gap = rng.choice([0, 1, 3]), rng.choice(["", "NA", "-", "null", "#N/A"])

    def cell(self, value):
        if isinstance(value, datetime):
            return value.strftime(self.date).format(int(value.timestamp()))
        if isinstance(value, str):
            return unicodedata.normalize(self.rng.choice(["NFC", "NFD"]), value)
        text = f"{value:,.{self.digits}f}".translate(
            {ord("."): self.marks[0], ord(","): self.marks[1]}
        )
        return self.gap if np.isnan(value) else text

    def save(self, header, rows):
        # With no decimal comma in sight, 1.234 is a thousand only between semicolons.
        has_lone_points = self.marks[1] == "." and not self.digits
        rng, delimiter = self.rng, ";" if has_lone_points else self.rng.choice(",,;\t| ")
        style = rng.choice([str, str, str.upper, str.title])
        table = [[x if x in NAMES else style(x) for x in header], *rows]
        if rng.random() < 0.15:
            table = [[str(n - 1) if n else "", *row] for n, row in enumerate(table)]
        is_quoted, end = rng.random() < 0.2, rng.choice(["\n", "\n", "\r\n", "\r"])

        def written(cell):
            return (
                f'"{cell}"'
                if is_quoted or delimiter in cell or (delimiter == " " and not cell)
                else cell
            )

        lines = [delimiter.join(written(self.cell(value)) for value in row) for row in table]
        for _ in range(rng.randrange(3)):
            lines.insert(
                rng.randrange(1, len(lines)), rng.choice(["", "# checked, twice", lines[0]])
            )
        title = rng.choice([[], [], ["Export"], ["# by hand"], ["March, all rooms", ""]])
        content = end.join([*title, *lines, "", ""]).encode(
            rng.choice(["utf-8", "utf-8-sig", "utf-16"])
        )
        FILE.write_bytes(content)
        return content

    def numbers(self, shape):
        values = np.random.default_rng(self.rng.randrange(2**32)).uniform(0.3, 1, shape)
        return (values * self.rng.choice([30, 3000])).round(self.digits)

    def moments(self, count):
        start, step = 1_700_000_000 // 60 * 60, self.rng.choice([60, 3600, 86_400])
        start += 86_400 * self.rng.randrange(365)
        return [datetime.fromtimestamp(start + step * n, UTC) for n in range(count)]


def followed(follower, poll):
    complaints, found = [], []
    while follower.is_behind:
        found += poll(complaints.append)
    return found, complaints


def readings(spelling):
    names, moments = spelling.rng.sample(NAMES, 3), spelling.moments(spelling.rng.choice([4, 30]))
    values = spelling.numbers((len(moments), 3))
    values[1, 1] = np.nan
    if spelling.rng.random() < 0.5:
        content = spelling.save(
            ["time", *names], [[t, *x] for t, x in zip(moments, values, strict=True)]
        )
    else:
        rows = [[moments[t], names[n], x] for (t, n), x in np.ndenumerate(values)]
        content = spelling.save(["time", "sensor", "value"], rows)
    file = follow_readings(FILE, Cleaning(), Own(tuple(names), is_listed=True))
    growing = GrowingReadings(FILE, Cleaning(), names)
    samples, complaints = followed(
        file, lambda complain: growing.add(file.poll(complain), complain)
    )
    FILE.write_bytes(gzip.compress(content) if spelling.rng.random() < 0.2 else content)
    found = read_readings(FILE)
    assert found.sensors == tuple(names)
    assert np.array_equal(found.values, values, equal_nan=True)
    # Within one day, a year of two digits that comes first only moves all times alike.
    steps = [(moment - moments[0]).total_seconds() for moment in moments]
    assert (found.times - found.times[0]).tolist() == steps
    assert found.times[0] == moments[0].timestamp() or spelling.date.startswith("%y")
    assert sorted(sample for sample, _ in samples) == [
        (found.times[t], n, x) for (t, n), x in np.ndenumerate(values) if not np.isnan(x)
    ], complaints


def benefits(spelling):
    sites, clients = spelling.rng.sample(NAMES, 3), spelling.rng.sample(NAMES, 5)
    values = spelling.numbers((5, 3))
    values[2, 0] = np.nan
    if spelling.rng.random() < 0.5:
        spelling.save(["client", *sites], [[c, *x] for c, x in zip(clients, values, strict=True)])
    else:
        rows = [[clients[c], sites[s], x] for (c, s), x in np.ndenumerate(values)]
        spelling.save(["client", "site", "benefit"], rows)
    found = read_pairs(FILE)
    assert (found.clients, found.sites) == (tuple(clients), tuple(sites))
    assert function_of(found.rows()).benefit.tolist() == np.nan_to_num(values).tolist()


def requests(spelling):
    columns = spelling.moments(20), *(spelling.rng.choices(NAMES, k=20) for _ in range(2))
    spelling.save(
        ["time", "user", "file", "count"],
        [*zip(*columns, counts := spelling.numbers(20), strict=True)],
    )
    file = RequestFile(FILE, Options())
    found, follower = file.read(), file.follower(reads_rotated=False)
    assert [found.users[n] for n in found.user_of] == columns[1]
    assert [found.files[n] for n in found.file_of] == columns[2]
    assert found.counts.tolist() == counts.tolist()
    assert np.diff(found.times).tolist() == [x.total_seconds() for x in np.diff(columns[0])]
    lines = [(x.time, x.user, x.file, x.weight) for x in followed(follower, follower.poll)[0]]
    assert lines == [*zip(found.times, *columns[1:], counts, strict=True)]


# They go in batches, so that none meets the limit on a test's time when the machine is busy.
MANY_SEEDS = [
    pytest.param(range(first, first + 1000), marks=pytest.mark.long)
    for first in range(0, 10_000, 1000)
]


@pytest.mark.parametrize("check", [readings, benefits, requests])
@pytest.mark.parametrize("seeds", [range(150), *MANY_SEEDS], ids=lambda seeds: f"to{seeds.stop}")
def test_the_clean_answer_or_a_refusal_finished_or_followed(check, seeds):
    refused = 0
    for seed in seeds:
        try:
            check(Spelling(random.Random(seed)))
        except InputError as error:
            refused += 1
            if not re.search(r"could be \d|day or the month|unless the year", error.message):
                raise
        except AssertionError as error:
            error.add_note(f"seed {seed}")
            raise
    assert refused < len(seeds) / 2
