import gzip
import math
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agentd.errors import InputError
from agentd.inputs.tables.header import Header
from agentd.inputs.tables.times import Clock
from agentd.inputs.text import read_text
from tests.exports import read_table, remedies

PLAIN = "name,low,high\nZürich,1.5,20\n007,-0.25,1234.5\n"
SAVED = {
    "plain": PLAIN.encode(),
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "gzip": gzip.compress(PLAIN.encode(), mtime=0),
    **{
        name: text.encode()
        for name, text in {
            "crlf": PLAIN.replace("\n", "\r\n"),
            "cr": PLAIN.replace("\n", "\r"),
            "mixed line ends": PLAIN.replace("high\n", "high\r").replace("20\n", "20\r\n"),
            "tabs": PLAIN.replace(",", "\t"),
            "bars": PLAIN.replace(",", "|"),
            "aligned": PLAIN.replace(",", "   "),
            "padded": PLAIN.replace(",", " , "),
            "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
            "spaces and decimal commas": PLAIN.replace(",", " ").replace(".", ","),
            "thousands": PLAIN.replace("1234.5", '"1,234.5"'),
            "declared delimiter": "sep=;\n" + PLAIN.replace(",", ";"),
            "title": "Temperatures in March\n" + PLAIN,
            "title with a comma": "Temperatures, March\n\n" + PLAIN,
            "padded title": "Temperatures,,\n,,\n" + PLAIN,
            "comments": "# made by a, b, c\n" + PLAIN + "# the end\n",
            "a comment as wide as the table": PLAIN + "# checked by a, b, and c\n",
            "a comment with a quote": PLAIN.replace("007", '# gauge, "3 inch\n007'),
            "blank rows": "\n" + PLAIN.replace("\n", "\n\n,,\n"),
            "trailing delimiter": PLAIN.replace("\n", ",\n"),
            "upper case": PLAIN.replace("name", "NAME"),
        }.items()
    },
}


@pytest.fixture
def table(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        header, rows = read_table(path, **options)
        return header, list(rows)

    return read


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_table(table, notebook, way):
    header, rows = table(SAVED[way])
    assert [cell.lower() for cell in header.cells] == ["name", "low", "high"]
    assert [row.cells[0] for row in rows] == ["Zürich", "007"]
    assert [row.numbers([1, 2]).tolist() for row in rows] == [[1.5, 20], [-0.25, 1234.5]]
    assert not notebook.notes


@pytest.mark.parametrize("encoding", ["cp1252", "cp1254", "utf-16-le", "utf-16-be"])
def test_another_encoding_is_refused_with_the_key_that_reads_it(table, encoding):
    content = PLAIN.replace("Zürich", name := "Muğla" if "54" in encoding else "Zürich")
    with pytest.raises(InputError) as caught:
        table(content.encode(encoding))
    cases = remedies(caught.value)
    keys = next(cases[case] for case in cases if name in case or len(cases) == 1)
    assert table(content.encode(encoding), **keys)[1][0].cells[0] == name


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n1,2\n3\n4,5\n", "line 3: this row has 1 cell,"),
        ("a,b\nr1,1,2\nr2,3,4\n", "line 1 has 2 cells and line 2 has 3"),
        ('a,b\n1,"2\n3,4\n', "line 2: this is not CSV"),
        ("a,b\n1,inf\n", "line 2, column 2: 'inf' is not a usable"),
        ("a,b\n1,1_0\n", "not a usable number"),
        ('a,b\n1,"1,234"\n', "could be 1234 or 1.234"),
        ("a;b\n0,5;1.234\n", "could be 1.234 or 1234"),
        ("имя,b\n1,2\n".encode("cp1251"), "Cyrillic, with 'имя'"),
        ("é,b\n".encode() + "é,2\n".encode("cp1252"), "line 2: this is not UTF-8"),
        (b"PK\x03\x04rest", "a zip archive"),
        (gzip.compress(b"a,b\n1,2\n", mtime=0)[:-6], "gzip data is damaged"),
    ],
)
def test_a_faulty_or_ambiguous_file_is_refused_with_the_cause(table, content, message):
    with pytest.raises(InputError, match=message):
        [row.numbers([0, 1]) for row in table(content)[1]]


@pytest.mark.parametrize("cell", ["", "NA", "n/a", "#N/A", "NaN", "NULL", "-", "?", "mq"])
def test_missing_values(table, cell):
    assert np.isnan(table(f"a,b\n1,{cell}\n")[1][0].numbers([0, 1])).tolist() == [False, True]


def test_two_single_spaces_enclose_a_missing_value(table):
    assert table("a b c\n1  3\n4 5 6\n")[1][0].cells == ["1", "", "3"]


def test_phrases_in_one_column_stay_whole(table):
    _, rows = table("site\nNew York\nSan Jose\n")
    assert [row.cells for row in rows] == [["New York"], ["San Jose"]]


def test_a_heading_finds_the_header_below_a_title_of_its_width(table):
    header, rows = table("Requests, March\nUser,File\nann,a\n", heading="file")
    assert (header.line, header.cells, len(rows)) == (2, ["User", "File"], 1)


def test_columns_by_name(table):
    header = Header(table("t,T,Files,x,x\n1,2,3,4,5\n")[0], is_written=True)
    assert (header.require("T"), header.called("user")) == (1, None)
    with pytest.raises(InputError, match=r"no column is called 'file'.*'Files'"):
        header.require("file")
    with pytest.raises(InputError, match="more than one column"):
        header.require("x")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_is_on_the_unpacked_content(tmp_path, pack):
    path = tmp_path / "large"
    path.write_bytes(pack(b"1" * 2_000_001))
    with pytest.raises(InputError, match="limit of 2 MB"):
        read_text(path, most_bytes=2_000_000)


@given(st.text(alphabet='a1,;. \t"\n\r#-e|', max_size=40) | st.binary(max_size=20))
def test_any_content_gives_rows_of_one_width_or_a_message(table, content):
    try:
        header, rows = table(content)
        assert all(len(row.numbers(range(len(row.cells)))) == len(header.cells) for row in rows)
    except InputError:
        pass


@pytest.fixture
def seconds(table):
    def read(*cells, time_format=None):
        _, rows = table("time\tx\n" + "".join(f"{cell}\t1\n" for cell in cells))
        return [seconds for _, seconds in Clock([0], given=time_format).timed(rows)]

    return read


@pytest.mark.parametrize(
    "cell",
    [
        "1707831000",
        "2024-02-13 13:30:00",
        "2024-02-13T14:30+01:00",
        "2024-02-13T13:30:00.000Z",
        "2024-02-13 13:30:00 UTC",
        "20240213133000",
        "2024/02/13 13:30",
        "13.02.2024 13:30",
        "13/02/24 13:30",
        "2/13/2024 1:30:00 PM",
        "Feb 13, 2024 1:30 PM",
        "Tue, 13 Feb 2024 13:30:00 GMT",
        "13/Feb/2024:08:30:00 -0500",
        "Tue Feb 13 13:30:00 2024",
        "Tue Feb 13 13:30:00 UTC 2024",
        "Tuesday, February 13, 2024 1:30 pm",
        "13-Feb-24 13:30",
    ],
)
def test_spellings_of_one_moment(seconds, cell):
    assert math.isclose(seconds(cell)[0], 1707831000, abs_tol=1e-6, rel_tol=0)


def test_a_later_row_settles_the_order_of_day_and_month(seconds):
    assert seconds("01/02/2024", "13/02/2024") == seconds("2024-02-01", "2024-02-13")
    assert seconds("01/02/2024", "01/13/2024") == seconds("2024-01-02", "2024-01-13")
    with pytest.raises(InputError, match=r"line 2.*day or the month first"):
        seconds("01/02/2024", "02/02/2024")
    with pytest.raises(InputError, match=r"line 3.*is not a time"):
        seconds("13/02/2024", "02/13/2024")


def test_a_comment_is_no_row_of_a_single_column_and_keeps_the_lines_numbered(table):
    _, rows = table('site\n#1\n# closed since March\n"# 2"\n"a\n# b"\n#\nlast\n')
    found = [(row.line, *row.cells) for row in rows]
    assert found == [(2, "#1"), (4, "# 2"), (5, "a\n# b"), (8, "last")]


@pytest.mark.parametrize("cell", ["1234.5", "1234,5", "1,234.5", "1.234,5", "1 234,5", "1.2345e3"])
def test_spellings_of_one_number(table, cell):
    assert table(f"a\tb\nx\t{cell}\n")[1][0].number(1) == 1234.5


@pytest.mark.parametrize(("cell", "numbers"), [("1,234", [1234, 1.234]), ("1.234", [1.234, 1234])])
def test_between_semicolons_a_lone_mark_before_three_digits_needs_a_key(table, cell, numbers):
    with pytest.raises(InputError, match="could be") as caught:
        table(f"a;b\n7;{cell}\n")[1][0].number(1)
    keys = remedies(caught.value).values()
    assert [table(f"a;b\n7;{cell}\n", **key)[1][0].number(1) for key in keys] == numbers


@pytest.mark.parametrize(
    ("cells", "case", "meant"),
    [
        (["01/02/2024 1:30 PM", "02/02/2024"], "day", ["2024-02-01 13:30", "2024-02-02"]),
        (["01/02/2024", "01/03/2024"], "month", ["2024-01-02", "2024-01-03"]),
        (["23.03.01 06:00", "23.03.02 06:00"], "year", ["2023-03-01 06:00", "2023-03-02 06:00"]),
        (["23.03.01", "23.03.02"], "day", ["2001-03-23", "2002-03-23"]),
        (["23-Mar-01", "23-Mar-02"], "year", ["2023-03-01", "2023-03-02"]),
        (["99/12/31", "00/01/01"], "year", ["1999-12-31", "2000-01-01"]),
        (["45335.25", "45336"], "days", ["2024-02-13 06:00", "2024-02-14"]),
        (["45335", "45336"], "seconds", ["1970-01-01 12:35:35", "1970-01-01 12:35:36"]),
    ],
)
def test_times_with_two_readings_are_refused_with_a_format_for_each(seconds, cells, case, meant):
    with pytest.raises(InputError) as caught:
        seconds(*cells)
    (keys,) = (keys for words, keys in remedies(caught.value).items() if case in words)
    assert seconds(*cells, **keys) == seconds(*meant)


def test_time_format_is_one_of_strptime(seconds):
    assert seconds("2024-044 13h30", time_format="%Y-%j %Hh%M") == [1707831000]


def test_skip_and_separator_say_what_cannot_be_found(table):
    text = "made:by:me\nname:low:high\na,b:1:2\n"
    header, (row,) = table(text, skip=1, separator=":")
    assert (header.cells, row.line, row.cells) == (["name", "low", "high"], 3, ["a,b", "1", "2"])


def test_a_number_is_at_most_1e100_in_size(table):
    largest, larger = table("a,b\n1,-1e100\n1,-1.1e100\n")[1]
    assert largest.numbers([0, 1])[1] == -1e100
    with pytest.raises(InputError, match="line 3, column 2"):
        larger.numbers([0, 1])


def test_the_rarer_words_for_a_missing_value(table):
    words = ["n.a.", "#NA", "<NA>", "none", "nil", "missing", "\\N", ".", "\u2013", "\u2014"]
    words += ["NaT", "unknown", "unavailable", "#DIV/0!"]
    _, rows = table("a,b\n" + "".join(f"1,{word}\n" for word in words))
    assert [math.isnan(row.number(1)) for row in rows] == [True] * len(words)


def test_a_time_of_day_or_a_date_may_stand_alone_and_neither_is_local(seconds, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "EAST-9")
        time.tzset()
        found = [seconds(cell)[0] for cell in ("13:30", "13 Feb 2024", "2024-02-13 13:30")]
    time.tzset()
    assert found == [48_600, 1707831000 - 48_600, 1707831000]


def test_moments_since_1970_may_change_their_unit(seconds):
    assert seconds("1707831000", "1707831001000") == [1707831000, 1707831001]


@pytest.mark.parametrize("code", [-0.5, "-0,5", "-.5"])
def test_a_code_for_a_gap_may_be_spelled_as_in_the_file(table, code):
    _, (row,) = table("a;b\n1,5;-0,5\n", missing=[code])
    assert np.isnan(row.numbers([0, 1])).tolist() == [False, True]


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("wrapped", [[0], [1], [2], [1, 2]])
@pytest.mark.parametrize("length", [0, 2, 30])
def test_a_heading_may_have_a_line_break(table, delimiter, wrapped, length):
    names = [x + "\n(C)" * (n in wrapped) for n, x in enumerate(["hall", "loft", "shed"])]
    lines = [["name", *(f'"{x}"' if "\n" in x else x for x in names)]]
    lines += [[f"row{n}", "1", "2", "3"] for n in range(length)]
    header, rows = table("".join(delimiter.join(cells) + "\n" for cells in lines))
    assert header.cells == ["name", *names]
    assert [row.cells for row in rows] == lines[1:]
    assert [row.line for row in rows] == [2 + len(wrapped) + n for n in range(length)]


def test_a_header_whose_quotes_leave_its_width_in_doubt_is_refused(table):
    with pytest.raises(InputError, match=r"line 1: this row's cells are not clear. Check the quot"):
        table('name,5" pipe,"low\nest",high\na,1,2\nb,3,4\n')


def test_a_header_of_two_lines_that_is_too_wide_is_no_title(table):
    with pytest.raises(InputError, match="line 1 has 3 cells and line 3 has 2 cells"):
        table('name,"low\nest",high\na,1\nb,3\n')
