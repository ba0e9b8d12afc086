import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparsegp.errors import InputError
from sparsegp.io import TimeAxis
from sparsegp.io._text.names import guess_unit
from sparsegp.io.forecast import default_span, forecast_times, missing_times, next_times
from sparsegp.io.predictions import time_column, write_csv

DATES, MOMENTS = TimeAxis("date", "days"), TimeAxis("datetime", "days")
PARIS = TimeAxis("datetime", "days", "Europe/Paris")


@pytest.mark.parametrize(
    ("axis", "text", "length"),
    [(DATES, "8y", 2922), (DATES, "24h", 1), (DATES, "2 weeks", 14), (DATES, "1.5", 1.5),
     (DATES, "90mins", 0.0625), (TimeAxis(unit="years"), "6mo", 0.5), (TimeAxis(), "1e3", 1000)],
)  # fmt: skip
def test_spans(axis, text, length):
    assert axis.span(text) == length


@pytest.mark.parametrize(
    ("text", "message"),
    [("0", "positive"), ("-1", "positive"), ("1e999", "positive"), ("nan", "positive"),
     ("3m", "min.*mo"), ("8y", "--time-unit")],
)  # fmt: skip
def test_bad_spans(text, message):
    with pytest.raises(InputError, match=message):
        TimeAxis().span(text)


@pytest.mark.parametrize(
    ("name", "first", "unit"),
    [("", 1974.4, "years"), ("time", 2450275.0, "days"), ("MJD", 5.0, "days"),
     ("time (s)", 1974.0, "seconds"), ("t", 0.0, None), ("y", 0.0, None)],
)  # fmt: skip
def test_units_of_numeric_times(name, first, unit):
    assert guess_unit(name, np.array([first, first + 9])) == unit


@pytest.mark.parametrize(
    ("axis", "seen", "span", "expected"),
    [
        (TimeAxis(), "0.2 0 0.1 0.1", "0.3", ["0.3", "0.4", "0.5"]),
        (TimeAxis(), "0 10", "3", ["13"]),
        (DATES, "2024-01-01 2024-01-08 2024-01-15", "2w", ["2024-01-22", "2024-01-29"]),
        (DATES, "2023-11-01 2023-12-01 2024-01-01", "2mo", ["2024-02-01", "2024-03-01"]),
        (DATES, "2023-11-30 2023-12-31 2024-01-31", "2mo", ["2024-02-29", "2024-03-31"]),
        (DATES, "2022-01-01 2023-01-01", "2y", ["2024-01-01", "2025-01-01"]),
        (MOMENTS, "2024-01-01T22 2024-01-01T23", "2h",
         ["2024-01-02 00:00:00", "2024-01-02 01:00:00"]),
        (PARIS, "2024-03-29T12 2024-03-30T12", "1d", ["2024-03-31 12:00:00+02:00"]),
    ],
)  # fmt: skip
def test_a_forecast_carries_on_the_spacing(axis, seen, span, expected):
    t = np.array([axis.instant(text) for text in seen.split()])
    assert axis.format(forecast_times(t, axis, axis.span(span))) == expected


@pytest.mark.parametrize("zone", [None, "America/New_York"])
@pytest.mark.parametrize(
    "frequency",
    ["MS", "ME", "BME", "BMS", "QS", "BQE", "YE", "SMS", "SME", "WOM-3FRI", "LWOM-THU", "B", "bh",
     "D", "W", "2W", "4W", "h", pd.offsets.CDay(weekmask="Sun Mon Tue Wed Thu"),
     pd.offsets.CDay(weekmask="Mon Wed Fri")],
    ids=str,
)  # fmt: skip
def test_dates_keep_their_calendar(frequency, zone):
    axis = TimeAxis("datetime", "days", zone)
    for start in ("2019-02-07", "2020-08-29"):
        dates = pd.date_range(start, periods=75, freq=frequency, tz=zone)
        t = dates.as_unit("s").asi8 / 86400
        seen = np.delete(t[:60], [20, 33, 34])
        assert axis.format(next_times(seen, axis, 15)) == axis.format(t[60:])
        assert axis.format(missing_times(seen, axis)) == axis.format(t[[20, 33, 34]])


@pytest.mark.parametrize(
    ("seen", "span", "expected"),
    [("2023-11-30 2023-12-30 2024-01-30 2024-02-29", "2mo", "2024-03-30 2024-04-30"),
     ("2022-12-28 2023-01-28 2023-02-28", "1mo", "2023-03-28"),
     ("2024-03-06 2024-03-07 2024-03-08 2024-03-11 2024-03-12 2024-03-13 2024-03-14", "4d",
      "2024-03-15 2024-03-18"),
     ("2024-03-04 2024-03-05 2024-03-06 2024-03-07 2024-03-08", "1d", "2024-03-09"),
     ("2024-01-31 2024-02-29 2024-03-28 2024-04-30 2024-05-31 2024-06-28 2024-07-31", "2mo",
      "2024-08-30 2024-09-30")],
)  # fmt: skip
def test_a_span_holds_the_calendar_s_dates(seen, span, expected):
    t = np.array([DATES.instant(text) for text in seen.split()])
    assert DATES.format(forecast_times(t, DATES, DATES.span(span))) == expected.split()


def test_gaps_of_plain_numbers():
    assert missing_times(np.array([0, 0.1, 0.2, 0.5, 0.6]), TimeAxis()).tolist() == [0.3, 0.4]
    assert not len(missing_times(np.array([0, 1e-6, 1, 5, 30]), TimeAxis()))


def test_irregular_times_get_an_even_grid():
    future = forecast_times(np.array([0, 1e-6, 1, 5, 30]), TimeAxis(), 50)
    np.testing.assert_allclose(future, 30 + np.arange(1, 501) / 10)


def test_an_enormous_forecast_is_refused():
    with pytest.raises(InputError, match="limit is 10,000,000"):
        forecast_times(np.arange(3.0), TimeAxis(), 1e12)
    with pytest.raises(InputError, match="year 9999"):
        forecast_times(np.arange(3.0), DATES, 1e300)


@given(st.datetimes().map(lambda moment: moment.replace(microsecond=0)))
def test_any_second_is_written_as_it_was_read(moment):
    text = moment.isoformat(" ")
    assert MOMENTS.format(np.array([MOMENTS.instant(text)])) == [text]


@pytest.mark.parametrize(
    ("unit", "rows", "count", "last"),
    [("M", 60, 12, "2005-12-01"), ("M", 2, 1, "2000-03-01"), ("Y", 3, 1, "2003-01-01"),
     ("D", 10, 2, "2000-01-12"), ("D", 9000, 1000, "2027-05-18")],
)  # fmt: skip
def test_a_forecast_without_a_span_is_a_fifth_of_the_data(unit, rows, count, last):
    t = (np.datetime64("2000", unit) + np.arange(rows)).astype("M8[D]").astype(float)
    future = DATES.format(forecast_times(t, DATES, default_span(t, DATES)))
    assert (len(future), future[-1]) == (count, last)


def test_predictions_keep_every_digit(tmp_path):
    path = tmp_path / "out.csv"
    columns = {"mean": np.array([0.1 + 0.2]), "std": np.array([1e-30])}
    write_csv(path, {"time": time_column(np.array([1.0]), DATES)} | columns)
    assert path.read_text() == "time,mean,std\n1970-01-02,0.30000000000000004,1e-30\n"
