"""One small series, as people save it. Every spelling must give the same numbers."""

import bz2
import gzip
import io
import lzma
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparsegp.errors import InputError
from sparsegp.io import ReadOptions, read_series
from sparsegp.io._selection import Selection
from sparsegp.io._text import long_text
from sparsegp.io._text.text_table import read_text
from sparsegp.io.series import series_from

T, Y = [0.5, 1.5, 2.25, 4.0], [1234.5, -2.0, 3.25, 40.0]
PAIRS = list(zip(T, Y, strict=True))
ROWS = "0.5,1234.5\n1.5,-2\n2.25,3.25\n4,40\n"
CLEAN = "time,flüx\n" + ROWS
SPACED = ROWS.replace(",", " ")


def zipped(content):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("data.csv", content)
    return packed.getvalue()


NAMED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "ragged tabs": "time\tflüx\n0.5\t\t1234.5\n1.5\t\t-2\n2.25\t3.25\n4\t\t\t40\n",
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "thousands points": "time;flüx\n0,5;1.234,5\n1,5;-2\n2,25;3,25\n4;40\n",
    "thousands spaces": "time;flüx\n0,5;1\u202f234,5\n1,5;−2\n2,25;3,25\n4;40\n",
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "currency": 'time,flüx\n0.5,"$1,234.50"\n1.5,-$2\n2.25,$3.25\n4,$40\n',
    "fortran": CLEAN.replace("1234.5", "1.2345D+03"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "quotes after spaces": 'time, "flüx"\n0.5, "1234.5"\n1.5, "-2"\n2.25, "3.25"\n4, "40"\n',
    "aligned": "  time  flüx\n  ----  ----\n" + "".join(f"{t:6} {y:8} \n" for t, y in PAIRS),
    "markdown": "```\n|time|flüx|\n|---|--:|\n" + "".join(f"|{t}|{y}|\n" for t, y in PAIRS) + "```",
    "commented header": "# made on 2024-01-01\n# time flüx\n" + SPACED,
    "comments among rows": CLEAN.replace("1.5,", '# 1,2 "\n\n   \n1.5,'),
    "remarks": "time flüx\n" + SPACED.replace("-2", "-2 # cloudy").replace("40", "40 *"),
    "title": "Sales, by year\n\n" + CLEAN,
    "details": "Station,17\nExported,2024-01-01\n" + CLEAN,
    "another table above": "lat,lon,height\n52.5,13.4,38\n\n" + CLEAN,
    "units": "time,flüx\n(d),(mJy)\n" + ROWS,
    "bare units": "time,flüx\nd,mJy\n" + ROWS,
    "groups": "Run 1,\n" + CLEAN,
    "total": CLEAN + "Total,1275.75\n",
    "footer": CLEAN + "\nSource: us, them, and others\n",
    "joined files": "time,flüx\n0.5,1234.5\n1.5,-2\ntime,flüx\n2.25,3.25\n4,40\n",
    "trailing separators": "time,flüx\n" + ROWS.replace("\n", ",\n") + ",,\n",
    "pandas index": ",time,flüx\n0,0.5,1234.5\n1,1.5,-2\n2,2.25,3.25\n3,4,40\n",
    "r table": '"time" "flüx"\n"1" 0.5 1234.5\n"2" 1.5 -2\n"3" 2.25 3.25\n"4" 4 40\n',
    "swapped": "flüx,Time\n1234.5,0.5\n-2,1.5\n3.25,2.25\n40,4\n",
    "line break in text": 'time,flüx,note\n0.5,1234.5,"a\n# b"\n1.5,-2,\n2.25,3.25\n4,40,c\n',
}  # fmt: skip


@pytest.mark.parametrize("name", NAMED)
def test_each_spelling_gives_the_clean_result(read, name):
    series = read(NAMED[name])
    assert (series.t.tolist(), series.y.tolist(), series.value_name) == (T, Y, "flüx")


@pytest.mark.parametrize(
    "text",
    [ROWS, SPACED, "My data\n" + ROWS, "# flux versus time\n" + SPACED,
     ROWS.replace(",", ";").replace(".", ","), ROWS.replace(",", ", ")],
)  # fmt: skip
def test_without_a_header_no_row_is_lost(read, text):
    series = read(text)
    assert (series.t.tolist(), series.y.tolist()) == (T, Y)


@pytest.mark.parametrize("header", ["Time (d)  Flux (mJy)", "Time (d) Flux (mJy)"])
def test_aligned_names_may_hold_spaces(read, header):
    series = read(f"{header}\n{SPACED}", value="flux (mjy)")
    assert series.y.tolist() == Y
    assert series.axis.unit == "days"


@pytest.mark.parametrize("gap", ["", "NA", "n/a", "NaN", "***", "null", "#N/A", "\\nodata", "-"])
def test_gaps_are_skipped_and_counted(read, gap):
    series = read(f"t,y\n0,{gap}\n1,5\n{gap},9\n2,6\n")
    assert (series.t.tolist(), series.y.tolist()) == ([1, 2], [5, 6])
    assert series.skipped == {"no time": 1, "no value": 1}
    assert series.lines.tolist() == [3, 5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("t,y\n", "no rows of numbers"),
        ("t,y\n0,about 1\n1,2\n2,3\n", "line 2, column 'y': 'about 1' is not a number"),
        ("t,y\nsoon,1\n1,2\n2,3\n", "line 2, column 't': 'soon' is not a number"),
        ("t,y\n0,5\n1,(2.5)\n2,3\n", "line 3.*may be a negative number"),
        ("0,oops\n1,2\n2,3\n", "line 1, column 2"),
        ("# c\nt,y\n0,1\n\n# c\n1,inf\n", "line 6, column 'y': 'inf' is infinite"),
        ('t,y,n\n0,1,"a\nb"\n1,x,c\n2,3,d\n', "line 4, column 'y'"),
        ("t,y\n0,1\n1,2,5\n2,3\n", "line 3 has 3 cells"),
        ("t,y\n0,1,5\n1,2,5\n2,3,5\n", "line 1 names 2 columns"),
        ("t y err\n0 1 .1\n1 .1\n2 3 .1\n", "line 3 has 2 cells"),
        ('t,y,n\n0,1,"a\n1,2,b\n2,3,c\n', "line 2 opens a quote"),
        ("t;y\n0;1,5\n1;2.5\n2;3,5\n", "line 3.*--decimal"),
        ("t;y\n0;1,234\n1;2,345\n", "--decimal point or --decimal comma"),
        ("t;y\n0;1.234\n1;987\n", "--decimal point or --decimal comma"),
        ("t,a,b\n0,1,2\n1,3,4\n", "--value: 2 'a', 3 'b'"),
        ("5 1 2\n3 3 4\n", "--time"),
        ("t,y\n1,5\n2,6\nt,z\n1,50\n2,60\n", "line 4"),
        ("t,y\n1,5\n2,6\n3,7\n\nSensor moved\n4,8\n", "line 6"),
        ("lap,lap time\n1,9.9\n2,9.8\n3,10\n", "--time"),
        ("t,y\n1,5\n2,1e200\n", "line 3.*too large"),
        ("1\n2\n3\n", "no column of values"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\x01\x02", "not a table"),
    ],
)
def test_what_cannot_be_read_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_the_decimal_mark_is_settled_by_a_flag_or_another_column(read):
    assert read("t;y\n0;1,234\n1;2,345\n", decimal="point").y.tolist() == [1234, 2345]
    assert read("t;y\n0;1,234\n1;2,345\n", decimal="comma").y.tolist() == [1.234, 2.345]
    assert read("t;y\n0,5;1,234\n1;2,345\n").y.tolist() == [1.234, 2.345]
    assert read("t;y\n0,5;1.234\n1;2.345\n").y.tolist() == [1234, 2345]
    assert read("t y\n0 1.234\n1 2.345\n").y.tolist() == [1.234, 2.345]


def test_a_long_file_with_a_footer_keeps_its_line_numbers(read):
    series = read("t,y\n" + "".join(f"{i},{i}.5\n" for i in range(2000)) + "The end\n")
    assert series.t.tolist() == list(range(2000))
    assert series.lines.tolist() == list(range(2, 2002))


LONG = {
    "numbers": ("t,y,site", "{i},{y},007", {"label": "3"}),
    "gaps": ("t,y", "{i},{gap}", {}),
    "markers": ("t,y", "{marked},{y}", {"missing": ("-9999",)}),
    "stamps": ("when,y,id", "2032-02-13 10:{i:02}:00.5,{y},a", {}),
    "utc": ("when y", "2032-02-13T10:{i:02}Z {y}", {}),
    "parts": ("year,doy,time,y", "2032,44,10{i:02},{y}", {}),
    "month 13": ("month,y", "2032{month:02},{y}", {}),
    "tabs": ("t\ty", "{i}\t{gap}", {}),
    "grouped": ("t;y;z", "{i};1.{i:03};0,5", {}),
    "label first": ("\ufeffid,t,y", "a,{i},{y}\r", {}),
    "commented rows": ("Title\n\nid,t,y", "{mark}a,{i},{y}", {}),
    "line breaks": ("t,y,note", '{i},{y},"a\nb"', {}),
    "quoted": ('"t","y"', '"{i}","{y}"', {}),
}


@pytest.mark.parametrize("tail", ["\n", "\n# note\n", "The end\n"])
@pytest.mark.parametrize("name", LONG)
def test_the_quick_way_for_long_files_reads_the_same(read, monkeypatch, name, tail):
    header, row, options = LONG[name]
    fields = [
        {"i": i, "y": i / 8, "gap": i % 7 or "NA", "marked": i or -9999, "month": i % 13 + 1}
        | {"mark": "#" * (i == 9)}
        for i in range(26)
    ]
    text = "\n".join([header, *(row.format(**field) for field in fields), tail])
    expected = vars(read(text, **options))
    monkeypatch.setattr(long_text, "_LONG_BYTES", 0)
    monkeypatch.setattr(long_text, "_PIECE_BYTES", 100)
    np.testing.assert_equal(vars(read(text, **options)), expected)


def test_a_clean_file_takes_the_quick_way(tmp_path, monkeypatch):
    monkeypatch.setattr(long_text, "_LONG_BYTES", 0)
    (tmp_path / "a").write_bytes(b'Title\r\n\r\n"id",t,y\r\n"a",1,2.5\r\n"b",2,\r\n\r\n')
    table = long_text.read_long_text(str(tmp_path / "a"), ReadOptions())
    cells = [column.cells.to_pylist() for column in table.columns]
    np.testing.assert_equal(cells, [["a", "b"], [1, 2], [2.5, np.nan]])


@pytest.mark.parametrize("header", ["t,x", "x,y", "day,hours", "year,time", "a,b", ",value"])
def test_of_two_columns_the_first_is_the_time(read, header):
    assert read(f"{header}\n{ROWS}").t.tolist() == T


def test_doubtful_readings_get_a_note(read):
    assert "numbers the columns" in read("0,1\n" + ROWS).notes[0]
    assert "rounded" in read("t,y\n1700000000000000000,2\n1700000000000001000,3\n").notes[0]


def test_an_encoding_can_be_named(read):
    content = "время,поток\n".encode("cp1251") + ROWS.encode()
    assert read(content, encoding="cp1251", value="ПОТОК").value_name == "поток"


def test_an_ordinary_file_on_standard_input_needs_no_pandas():
    code = (
        "import sys; from sparsegp.io import read_series;"
        "print(read_series('-').y.tolist(), 'pandas' in sys.modules)"
    )
    text = "date,y\n31/01/2024 10:00,1\n01/02/2024 10:00,NA\n02/02/2024 10:00,3\n"
    run = subprocess.run([sys.executable, "-c", code], input=text, text=True, capture_output=True)
    assert run.stdout == "[1.0, 3.0] False\n"


def test_the_real_files(shared_data):
    options = ReadOptions(time="4", value="5", missing=("-999.99",), until="2016.76")
    co2 = read_series(shared_data / "co2_weekly_mlo.txt", options)
    assert (len(co2), co2.skipped["no value"], co2.axis.unit) == (2194, 18, "years")
    load = read_series(shared_data / "AEP_hourly.csv")
    assert (len(load), load.axis.format(load.t[:1])) == (121273, ["2004-12-31 01:00:00"])
    star = read_series(shared_data / "164922_fixed.txt", ReadOptions(value="2", error="errvel"))
    assert (len(star), star.t[0], star.yerr[0]) == (401, 2450275.9700771, 1.14224851131)


def parse(text, **options):
    options = ReadOptions(**options)
    return series_from(Selection(read_text(text.encode(), options), options, 0, (), {}))


finite = st.floats(-1e12, 1e12)


@given(
    st.lists(st.tuples(finite, finite), min_size=1, max_size=8),
    st.sampled_from([",", ";", "\t", "  ", "|"]),
    st.booleans(),
)
def test_any_floats_come_back_exactly(rows, delimiter, header):
    text = f"t{delimiter}y\n" * header + "".join(f"{t!r}{delimiter}{y!r}\n" for t, y in rows)
    series = parse(text, time="1", time_format="number", decimal="point", missing=("none",))
    assert list(zip(series.t, series.y, strict=True)) == rows


PIECES = [*'12.,;" \t\n\n-:/#', "t", "NA", "2024-01-31", "12:30", "Jan", "1e999", "-999", "\0", "١"]


@given(st.lists(st.sampled_from(PIECES), max_size=30))
def test_any_text_is_read_or_refused(pieces):
    try:
        series = parse("".join(pieces))
    except InputError:
        return
    assert len(series.t) == len(series.y) > 0
    assert abs(series.t).max() + abs(series.y).max() < float("inf")
