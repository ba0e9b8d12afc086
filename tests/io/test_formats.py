"""JSON, FITS, ECSV and NetCDF, and the formats that are only named."""

import io
import json
import pickle
import sys

import numpy as np
import pandas as pd
import pytest

from sparsegp.errors import InputError
from sparsegp.io import ReadOptions, read_series

DATES, Y = ["1970-01-02", "1970-01-03", "1970-01-04"], [1.234, 987, 3.5]
RECORDS = [{"date": date, "close": y} for date, y in zip(DATES, Y, strict=True)]
PAIRS = [list(record.values()) for record in RECORDS]
FRAME = pd.DataFrame(RECORDS)
DOCUMENTS = {
    "records": RECORDS,
    "wrapped": {"count": 3, "place": [1.5, 2.5], "observations": RECORDS},
    "after details": [{"page": 1, "pages": 1}, RECORDS],
    "nested": {"features": [{"at": [1, 2], "properties": record} for record in RECORDS]},
    "in a list of one": {"series": [{"id": "A", "data": RECORDS}]},
    "gaps": [{"date": "1970-01-01"}, *RECORDS, {"close": None, "date": "1970-01-09"}],
    "columns": {"units": {"time": "iso"}, "daily": {"time": DATES, "close": Y}},
    "columns apart": {"result": [{"timestamp": DATES, "quote": [{"close": Y}]}]},
    "rows": PAIRS,
    "rows with names": [["date", "close"], *PAIRS],
    "by date": {"about": {"symbol": "A"}, "daily": {d: {"4. close": str(y)} for d, y in PAIRS}},
    "values by date": {"close": dict(PAIRS)},
    **{
        f"pandas {o}": json.loads(FRAME.to_json(orient=o))
        for o in ("columns", "index", "split", "table")
    },
}


@pytest.mark.parametrize("name", DOCUMENTS)
def test_each_shape_of_json(read, name):
    series = read(json.dumps(DOCUMENTS[name], indent=1).encode("utf-8-sig"))
    assert (series.t.tolist(), series.y.tolist()) == ([1, 2, 3], Y)


def test_json_lines_keep_their_line_numbers(read):
    text = "\n\n".join(map(json.dumps, RECORDS))
    series = read(text)
    assert (series.y.tolist(), series.lines.tolist()) == (Y, [1, 3, 5])
    with pytest.raises(InputError, match="line 5 is not valid JSON"):
        read(text[:-1])


def test_several_lists_of_data_need_a_choice(read):
    text = json.dumps({"prices": PAIRS, "volumes": [[date, 7] for date in DATES]})
    with pytest.raises(InputError, match="--sheet: 'prices', 'volumes'"):
        read(text)
    assert read(text, sheet="volumes").y.tolist() == [7, 7, 7]


def light_curve(kind, time=(1816.5, 1817.5, 1818.5)):
    table = pytest.importorskip("astropy.table")
    curve = table.Table({"time": time, "spectrum": np.ones((3, 2))})
    curve["flux"] = table.MaskedColumn([1, 2, 3], mask=[False, True, False], unit="Jy")
    curve["flux_err"] = table.Column(np.float32([100, 200, 300]), unit="mJy")
    if isinstance(time, tuple):
        curve["time"].unit = "d"
    curve.write(file := io.BytesIO() if kind == "fits" else io.StringIO(), format=kind)
    return file.getvalue()


@pytest.mark.parametrize("kind", ["fits", "ascii.ecsv"])
def test_astropy_tables_keep_masks_and_units(read, kind):
    series = read(light_curve(kind), error="flux_err")
    assert (series.t.tolist(), series.y.tolist()) == ([1816.5, 1818.5], [1, 3])
    assert series.axis.unit == "days"
    assert series.yerr == pytest.approx([0.1, 0.3])


def test_astropy_times_are_read_as_they_are_shown(read):
    Time = pytest.importorskip("astropy.time").Time
    assert read(light_curve("ascii.ecsv", Time(DATES, scale="tt"))).t.tolist() == [1, 3]
    assert read(light_curve("ascii.ecsv", Time([5e4, 6e4, 7e4], format="mjd"))).t[1] == 7e4


def test_a_cut_fits_file_and_a_missing_astropy_are_named(read, monkeypatch):
    content = light_curve("fits")
    with pytest.raises(InputError, match="not a whole FITS file"):
        read(content[:-2870])
    monkeypatch.setitem(sys.modules, "astropy.io", None)
    with pytest.raises(InputError, match="pip install astropy"):
        read(content)


def test_the_kepler_light_curve_needs_only_its_value(shared_data):
    fits = pytest.importorskip("astropy.io.fits")
    path = shared_data / "series" / "kplr001430163-2010355172524_llc.fits"
    series, rows = read_series(path, ReadOptions(value="pdcsap_flux")), fits.getdata(path)
    rows = rows[np.isfinite(rows["TIME"] + rows["PDCSAP_FLUX"])]
    assert np.array_equal([series.t, series.y], [rows["TIME"], rows["PDCSAP_FLUX"]])
    assert series.axis.unit == "days"


def test_a_time_in_fits_is_the_time_whatever_its_name(read):
    table, Time = pytest.importorskip("astropy.table"), pytest.importorskip("astropy.time").Time
    for step in (1.0, 1e-8):
        when = Time(2459000.0, np.arange(3) * step, format="jd", scale="tt")
        curve = table.QTable({"airmass": [1.1, 1.2, 1.3], "obs": when, "flux": Y})
        series = read(
            saved(lambda file, curve=curve: curve.write(file, format="fits")), value="flux"
        )
        assert (series.time_names, series.axis.unit) == (("obs",), "days")
        np.testing.assert_allclose(np.diff(series.t), step, rtol=1e-7)
        assert series.t[0] == 2459000 or "subtracted 2459000" in series.notes[0]


def fits_table(kind, form, values, cards, edit=(b"", b"")):
    fits = pytest.importorskip("astropy.io.fits")
    times = fits.Column("TIME", "F5.1" if kind == "TableHDU" else "D", array=[1, 2, 3])
    hdu = getattr(fits, kind).from_columns([times, fits.Column("V", form, array=values)])
    content = saved(hdu.writeto)
    at = content.index(b"END".ljust(80), 2880)
    header = "".join(fits.Card(*card).image for card in cards.items()).encode() + b"END".ljust(80)
    return content[:at] + header + content[at + len(header) :].replace(*edit)


@pytest.mark.parametrize(
    ("kind", "form", "cards", "cell", "y"),
    [("BinTableHDU", "I", {"TNULL2": 77, "TSCAL2": 7, "TZERO2": 70}, None, [77, 91]),
     ("TableHDU", "I5", {"TNULL2": "***", "TSCAL2": 0.5}, b"***  ", [0.5, 1.5]),
     ("TableHDU", "I5", {}, b"     ", [1, 3]),
     ("TableHDU", "F5.1", {"TNULL2": "INDEF"}, b"INDEF", [1, 3])],
)  # fmt: skip
def test_fits_nulls_are_those_stored(read, kind, form, cards, cell, y):
    edit = (b" 77.0" if form == "F5.1" else b"   77", cell) if cell else (b"", b"")
    assert read(fits_table(kind, form, [1, 77, 3], cards, edit)).y.tolist() == y


def test_an_origin_of_times_is_named(read):
    [note] = read(fits_table("BinTableHDU", "E", Y, {"TIMEZERO": 5.0, "MJDREF": 0.0})).notes
    assert note.endswith("the header's TIMEZERO = 5.0")


@pytest.mark.parametrize(
    ("values", "errors", "scale"),
    [("mag(AB)", "mmag", 1e-3), ("deg_C", "mK", 1e-3), ("K", "deg_C", 1), ("mag(AB)", "mJy", None),
     ("Jy", "mag(AB)", None)],
)  # fmt: skip
def test_errors_convert_as_differences(read, values, errors, scale):
    table = pytest.importorskip("astropy.table")
    curve = table.Table({"t": [1, 2, 3], "v": Y, "e": Y}, units={"v": values, "e": errors})
    curve.write(file := io.StringIO(), format="ascii.ecsv")
    if scale is None:
        with pytest.raises(InputError, match="their own errors"):
            read(file.getvalue(), error="e")
    else:
        assert read(file.getvalue(), error="e").yerr == pytest.approx(scale * np.array(Y))


def test_flagged_rows_are_pointed_out(read):
    text = "time,flux,QUALITY\n1,5,0\n2,0,128\n3,6,0\n"
    assert "--where QUALITY=0" in read(text, value="flux").notes[0]
    assert read(text, where=("quality=0",)).notes == ()


@pytest.fixture
def netcdf(tmp_path):
    xarray = pytest.importorskip("xarray")
    pytest.importorskip("netCDF4")

    def content(variables, coords, **how):
        xarray.Dataset(variables, coords).to_netcdf(tmp_path / "made.nc", **how)
        return (tmp_path / "made.nc").read_bytes()

    return content


@pytest.mark.parametrize("version", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_netcdf_grid_has_a_series_at_each_place(read, netcdf, version):
    values = np.array([[1, 2], [3, np.nan], [5, 6]])
    variables = {"sst": (("when", "lat"), values), "depth": ("lat", [7, 8])}
    variables["when_bnds"] = ("when", "nv"), np.ones((3, 2))
    coords = {"when": pd.to_datetime(DATES), "lat": np.float32([0.1, 0.2])}
    packed = {"sst": {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -1}}
    content = netcdf(variables, coords, format=version, encoding=packed)
    assert any("--by lat" in note for note in read(content).notes)
    series = read(content, where=("lat=0.2",))
    assert (series.t.tolist(), series.y.tolist(), series.axis.kind) == ([1, 3], [2, 6], "date")
    assert read(content, label="lat").labels.tolist() == ["0.1"] * 3 + ["0.2"] * 2
    with pytest.raises(InputError, match="not a whole NetCDF"):
        read(content[: len(content) // 2])


@pytest.mark.parametrize(
    ("units", "calendar", "counts", "times"),
    [("months since 1960-01-01", "360", [0.5, 13.5], ["1960-01-16", "1961-02-16"]),
     ("days since 2000-01-01", "noleap", [58, 59], ["2000-02-28", "2000-03-01"]),
     ("hours since 1-1-1 0:0:0.0", "standard", [17067072, 17067096], ["1948-01-01", "1948-01-02"]),
     ("days since 2000-01-01", "360_day", [59, 180], [repr(2000 + 59 / 360), "2000.5"]),
     ("nanoseconds since 2000-01-01", "standard", [0, 86400 * 10**9], ["2000-01-01", "2000-01-02"]),
     ("s", "standard", [0, 5], ["0", "5"])],
)  # fmt: skip
def test_netcdf_calendars(read, netcdf, units, calendar, counts, times):
    time = "time", counts, {"units": units, "calendar": calendar}
    series = read(netcdf({"v": ("time", [1.0, 2.0])}, {"time": time}, group="site"))
    assert series.axis.format(series.t) == times


def saved(save):
    save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"CDF\x01\0\0\0\0", "not a whole NetCDF"),
        (b"\x89HDF\r\n\x1a\n\0", "HDF5"),
        (b"SQLite format 3\0", "SQLite"),
        (pickle.dumps(Y), "pickle"),
        (saved(lambda file: np.save(file, Y)), "NumPy .npy"),
        (saved(lambda file: np.savez(file, t=Y, y=Y)), "NumPy .npz"),
        (saved(FRAME.to_feather), "Feather"),
        (saved(FRAME.to_stata), "Stata"),
        ("\ufeff<!DOCTYPE html>\n<p>404, 1</p>", "HTML"),
        ('<?xml version="1.0"?>\n<VOTABLE version="1.4">', "VOTable"),
        ('<?xml version="1.0"?>\n<a>1,2</a>', "XML"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 12 else "",
)
def test_other_formats_are_named(read, content, name):
    with pytest.raises(InputError, match=name):
        read(content)
