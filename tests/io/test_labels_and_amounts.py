"""The columns of --series, --exposure, --offset and --trials."""

import numpy as np
import pandas as pd
import pytest

from sparsegp.errors import InputError
from sparsegp.io import ReadOptions, read_series

LABELS = ["01", "1", "1e3", "NA", "=cmd", "a,b", "it's", 'q"r', "2024-01-01", "é $x$"]


def astropy_writer(kind):
    def write(frame, path):
        table = pytest.importorskip("astropy.table").Table(frame.to_dict("list"))
        table["band"] = np.char.encode(table["band"]) if kind == "fits" else table["band"]
        table.write(path, format=kind)

    return write


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "txt": lambda frame, path: frame.to_csv(path, index=False, sep=" "),
    "json": lambda frame, path: frame.to_json(path, orient="records"),
    "parquet": lambda frame, path: frame.astype({"band": "category"}).to_parquet(path),
    "xlsx": lambda frame, path: frame.replace("=cmd", " =cmd").to_excel(path, index=False),
    "fits": astropy_writer("fits"),
    "ecsv": astropy_writer("ascii.ecsv"),
}


def frame_of(count):
    t = np.arange(count) / 4
    return pd.DataFrame({"band": np.resize(LABELS, count), "t": t, "y": t % 3, "span": t % 0.5})


@pytest.mark.parametrize("kind", WRITERS)
def test_labels_stay_text_in_every_format(kind, tmp_path):
    if kind == "xlsx":
        pytest.importorskip("openpyxl")
    frame, path = frame_of(30), tmp_path / f"data.{kind}"
    WRITERS[kind](frame, path)
    found = read_series(path, ReadOptions(series="band", exposure="span"))
    assert list(found.series) == frame.band.tolist()
    assert (found.y.tolist(), found.exposure.tolist()) == (frame.y.tolist(), frame.span.tolist())


def test_a_long_file_keeps_labels_that_look_like_numbers(tmp_path):
    frame = frame_of(70_000).assign(band=np.resize(["1", "1.0", "1e3"], 70_000))
    frame.to_csv(tmp_path / "long.csv", index=False)
    found = read_series(tmp_path / "long.csv", ReadOptions(series="band"))
    assert found.series.names == ("1", "1.0", "1e3")


def test_no_row_is_lost_for_its_label(read):
    rows = "".join(f"7,{t},1.5\n" for t in range(2, 9))
    assert list(read("g,1,2.5\n" + rows, series="1").series) == ["g", *"7" * 7]
    commented = read("band,t,y\n#1,1,2.5\n" + "b,2,1\nb,3,2\n", series="band")
    assert "from line 2" in commented.notes[0]


def test_only_an_empty_label_or_a_named_word_is_missing(read):
    text = "t,y,band\n1,1,NA\n2,2,\n3,3,0\n4,4,junk\n"
    found = read(text, series="band", missing=("0", "junk"))
    assert (list(found.series), found.skipped) == (["NA", "0"], {"no series": 2})


def test_a_row_for_each_series(read):
    found = read("site,2001,2002,2003\n01,1,2,3\nb,4,5,6\n", series="site")
    assert (list(found.series), found.y.tolist()) == (["01"] * 3 + ["b"] * 3, [1, 2, 3, 4, 5, 6])


@pytest.mark.parametrize(
    ("name", "options", "days"),
    [
        ("span", {"exposure": "span"}, [0, 12]),
        ("span (h)", {"exposure": "span (h)"}, [0, 0.5]),
        ("exposure_hours", {"exposure": "3"}, [0, 0.5]),
        ("span", {"exposure": "span", "exposure_unit": "h"}, [0, 0.5]),
        ("span", {"exposure": "6h"}, [0.25, 0.25]),
        ("span", {"exposure": "3.0"}, [3, 3]),
        ("span", {"exposure": "1"}, [1, 1]),  # those columns are the times and the values
        ("span", {"exposure": "2"}, [2, 2]),
        ("span", {"exposure": "30"}, [30, 30]),
    ],
)
def test_an_exposure_is_a_column_or_a_span(read, name, options, days):
    found = read(f"date,y,{name}\n2024-01-01,1,0\n2024-01-02,2,12\n", **options)
    assert (found.exposure.tolist(), found.y.tolist()) == (days, [1, 2])
    notes = " ".join(found.notes)
    assert ("write 3.0" in notes) == (options["exposure"] == "3")
    assert ("--exposure-unit" in notes) == (days == [0, 12])


def test_offsets_trials_and_events(read):
    text = "t,rain,n\n1,Yes,10\n2,no,\n3,FALSE,100\n"
    found = read(text, offset="log(n)", trials="4")
    assert (found.y.tolist(), found.trials.tolist()) == ([1, 0], [4, 4])
    assert (found.offset.tolist(), found.skipped) == (np.log([10, 100]).tolist(), {"no offset": 1})
    assert read(text, offset="log(2)", value="rain").offset[0] == np.log(2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exposure": "n"}, "line 3, column 'n': '-0.5' is no exposure"),
        ({"exposure": "-1"}, "--exposure '-1' is no exposure"),
        ({"exposure": "1h"}, "--time-unit"),
        ({"exposure": "span"}, "no column 'span'"),
        ({"trials": "n"}, "line 3.*no number of trials"),
        ({"trials": "2.5"}, "no number of trials"),
        ({"offset": "log(n)"}, "line 3.*logarithm"),
        ({"offset": "2h"}, "must be a number"),
        ({"offset": "n", "series": "n"}, "two roles"),
    ],
)
def test_a_bad_amount_is_named(read, options, message):
    with pytest.raises(InputError, match=message):
        read("t,y,n\n1,1,2\n2,2,-0.5\n", **options)
