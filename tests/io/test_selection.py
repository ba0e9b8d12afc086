"""--where, several --by columns, wide tables, rows with no value, and places."""

import numpy as np
import pandas as pd
import pytest

from sparsegp.distributed import PartitionedSeries
from sparsegp.distributed.scales import fetch
from sparsegp.errors import InputError
from sparsegp.io import ReadOptions, choose_columns, read_groups, read_series

FRAME = pd.DataFrame(
    {
        "date": pd.date_range("2024-01-01", periods=8),
        "geo": ["NA", "DE", "FR", "DE", "", "NA", "DE", "FR"],
        "code": ["01", "1", "01", "1", "2", "2", "2", "2"],
        "depth": np.array([0.1, 0.2, 0.1, np.nan, 5, 10, 0.1, 20], np.float32),
        "good": [True, False] * 4,
        "value": np.arange(8.0),
    }
)
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "german": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=","),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "streamed": lambda frame, path: frame.to_parquet(path, row_group_size=3),
}


@pytest.fixture(params=WRITERS)
def rows_of(request, tmp_path):
    """The values and the labels of --series that are read, in each format and in pieces."""

    def rows_of(frame, **flags):
        path, options = tmp_path / "data", ReadOptions(**flags)
        WRITERS[request.param](frame, path)
        if request.param != "streamed":
            found = read_series(path, options)
        else:
            with PartitionedSeries(path, **choose_columns(str(path), options).columns) as series:
                found = fetch(series, np.arange(series.n))
        return found.y.tolist(), None if found.series is None else list(found.series)

    return rows_of


@pytest.mark.parametrize(
    ("where", "rows"),
    [("geo=NA", [0, 5]), ("geo!=DE", [0, 2, 4, 5, 7]), ("geo=", [4]), ("code=01", [0, 2]),
     ("geo=FR|GEO = NA", [0, 2, 5, 7]), ("code=1", [1, 3]), ("depth=0.10", [0, 2, 6]),
     ("depth>0.1|depth<=10", [1, 4, 5]), ("depth=", [3]), ("good=TRUE|geo==DE", [6]),
     ("date>=2024-01-07", [6, 7]), ("date=2024-01-02", [1]), ("value<2", [0, 1])],
)  # fmt: skip
def test_where_chooses_rows(rows_of, where, rows):
    assert rows_of(FRAME, where=tuple(where.split("|")))[0] == rows


@pytest.mark.parametrize(
    ("where", "message"),
    [("geo", "COL=VALUE"), ("land=DE", "no column 'land'"), ("geo=de", "holds 'NA', 'DE'"),
     ("geo>DE", "holds text"), ("depth<deep", "with a number"), ("geo=NA|code=1", "all of")],
)  # fmt: skip
def test_a_condition_that_cannot_hold_is_explained(rows_of, where, message):
    with pytest.raises(InputError, match=message):
        rows_of(FRAME, where=tuple(where.split("|")))


def test_where_counts_rows_and_settles_the_values(read):
    text = "day,store,sales\n1,3,5\n1,4,oops\n2,3,6\n"
    series = read(text, where=("store=3",))
    assert (series.y.tolist(), series.skipped) == ([5, 6], {"no match for --where": 1})
    years = "land,2020,2021,2022\nA,1,2,3\nB,4,5,6\n"
    assert read(years, where=("land=B", "year>2020")).y.tolist() == [5, 6]


@pytest.mark.parametrize("label", ["unit,geo", ("unit", "geo"), ("1", "GEO")])
def test_several_columns_tell_series_apart(tmp_path, label):
    (path := tmp_path / "data").write_text(
        "unit,geo,t,y\na/b,c,1,1\na,b/c,1,2\na,01,1,3\na,1,1,bad\na/b,c,2,5\n"
    )
    series, groups = read_groups(str(path), ReadOptions(label=label))
    found = {series.label_cells[name]: group for name, group in groups.items()}
    assert series.label_names == ("unit", "geo")
    assert list(found) == [("a/b", "c"), ("a", "b/c"), ("a", "01"), ("a", "1")]
    assert found["a/b", "c"]["y"].tolist() == [1, 5]
    assert "line 5" in str(found["a", "1"])


@pytest.mark.parametrize(
    "flags",
    [{"series": "columns"}, {"series": "hare,lynx"}, {"series": "animal", "value": "hare,lynx"}],
)
def test_a_column_for_each_series(rows_of, flags):
    frame = pd.DataFrame({"year": [1900, 1901, 1902, 1903], "site": list("aaab")})
    frame["hare"], frame["lynx"] = [1, 2, 3, 4], [10.5, np.nan, 30, 40]
    y, labels = rows_of(frame, where=("site=a",), **flags)
    assert sorted(zip(y, labels, strict=True)) == [
        (1, "hare"), (2, "hare"), (3, "hare"), (10.5, "lynx"), (30, "lynx"),
    ]  # fmt: skip


def test_a_bad_cell_of_a_wide_table_costs_only_its_series(tmp_path):
    (path := tmp_path / "data").write_text(
        "date,shop,price,101,102,103\n2024-01-01,a,9,1,2,\n2024-01-02,a,8,3,x,\n"
        "2024-01-03,a,7,5,6,\n2024-01-03,b,6,7,8,\n"
    )
    _, groups = read_groups(str(path), ReadOptions(label="shop,columns", covariates=("price",)))
    assert groups["a/101"]["y"].tolist() == [1, 3, 5]
    assert groups["a/101"]["covariates"].ravel().tolist() == [9, 8, 7]
    assert "line 3, column '102': 'x'" in str(groups["a/102"])
    assert groups["b/102"]["y"].tolist() == [8]
    assert "no row has" in str(groups["a/103"])


def test_wide_values_have_their_own_errors(read):
    text = "t,g,g_err,r,r_err\n1,5,0.1,6,0.2\n2,7,0.3,8,0.4\n"
    series = read(text, series="columns", error="g_err,r_err")
    assert (series.y.tolist(), series.yerr.tolist()) == ([5, 6, 7, 8], [0.1, 0.2, 0.3, 0.4])
    assert read("t,a,b\n1,2,3\n2,4,5\n", label="a,b").labels.tolist() == list("abab")
    with pytest.raises(InputError, match="add --by columns"):
        read(text, value="g,r")


def test_labels_that_look_alike_are_one(rows_of):
    labels = ["Le Pré", "Le\u00a0Pré", "Le Pre\u0301", "Le Pré", "a\u00a0b", "le pré"]
    frame = pd.DataFrame({"t": range(6), "site": labels, "y": np.arange(6.0)})
    assert rows_of(frame, series="site")[1] == ["Le Pré"] * 4 + labels[4:]


def test_rows_with_no_value_keep_their_covariates(read):
    text = "t,y,temp,sky\n1,5,10,sun\n2,,11,rain\n3,6,12,rain\n4,,,sun\n5,,14,fog\n6,7,15,sun\n"
    flags = {"covariates": ("temp", "sky"), "until": "5"}
    assert read(text, **flags).unobserved is None
    series = read(text, unobserved=True, **flags)
    assert (series.unobserved.t.tolist(), series.unobserved.covariates.tolist()) == ([2], [[11, 0]])
    assert (series.later.t.tolist(), series.later.covariates.tolist()) == ([6], [[15, 1]])
    assert np.isnan(series.later.y).all()
    assert "'fog'" in series.notes[-1]


def test_one_new_row_keeps_the_levels_of_a_fit(read, tmp_path):
    options = ReadOptions(covariates=("sky",))
    fitted = read("t,y,sky\n1,5,sun\n2,6,rain\n3,6,fog\n", covariates=("sky",))
    (path := tmp_path / "new").write_text("t,y,sky\n4,7,sun\n")
    assert read_series(path, options, fitted.covariate_columns).covariates.tolist() == [[0, 1]]


def test_places_and_no_time(read):
    text = "area,x,y,cases\n01,1.5,2,7\n02,,3,8\n1,3.5,4,9\n"
    series = read(text, location="x,y", value="cases")
    assert (series.y.tolist(), series.time_names) == ([7, 9], ())
    assert series.skipped == {"no location": 1}
    assert np.asarray(series.take([1]).location).tolist() == [[3.5, 4]]
    series = read(text, location="area", areas=True, value="cases")
    assert np.asarray(series.location).tolist() == ["01", "02", "1"]


def test_a_wide_table_is_stacked_alike_in_pieces_of_any_size(tmp_path):
    rows = np.arange(30_001.0)
    frame = pd.DataFrame({"t": rows, "k": rows // 10_000, "a": rows, "b": -rows, "c": rows / 2})
    frame.to_parquet(path := tmp_path / "wide", row_group_size=20_000)
    options = ReadOptions(series="columns", where=("k=1", "k=3"))
    columns, whole = choose_columns(str(path), options).columns, read_series(path, options)
    with PartitionedSeries(path, **columns, memory="4MB") as series:
        assert len(series.extents) > 2
        found = fetch(series, np.arange(series.n))
    assert len(whole) == 30_003
    assert sorted(zip(found.t, found.series, found.y, strict=True)) == sorted(
        zip(whole.t, whole.series, whole.y, strict=True)
    )
