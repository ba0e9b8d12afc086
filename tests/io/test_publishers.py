"""Invented files in the shapes that weather services, offices, exchanges and observatories use."""
# ruff: noqa: E501  (a file is easier to read on one line)

import re
import shlex

import pandas as pd
import pytest

from sparsegp.errors import InputError
from sparsegp.io import TimeAxis, read_targets

MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
VALUES = [1.5, 2.5, 3.5, 4.5]
HOURS = ["2032-02-13 22:00:00", "2032-02-13 23:00:00", "2032-02-14 00:00:00", "2032-02-14 01:00:00"]
DAYS = ["2032-02-12", "2032-02-13", "2032-02-14", "2032-02-15"]
STARTS = ["2032-01-01", "2032-02-01", "2032-03-01", "2032-04-01"]
QUARTERS = ["2032-01-01", "2032-04-01", "2032-07-01", "2032-10-01"]


def rows(pattern):
    """Four lines. Each field of the pattern takes its next value on each."""
    fields = {
        "y": VALUES, "i": range(1, 5), "j": range(2, 6), "day": range(12, 16), "mon": MONTHS,
        "d": (13, 13, 14, 14), "doy": (44, 44, 45, 45), "h": (22, 23, 0, 1),
        "end_d": (13, 14, 14, 14), "end_h": (23, 0, 1, 2),
    }  # fmt: skip
    return "".join(pattern.format(**{k: v[n] for k, v in fields.items()}) + "\n" for n in range(4))


def times(series):
    return series.axis.format(series.t)


def noted(series, pattern):
    return any(re.search(pattern, note) for note in series.notes)


SHAPES = {
    "units under commented names": (HOURS, "T", "#YY  MM DD hh mm APD T\n#yr  mo dy hr mn sec degC\n"
        + rows("2032 02 {d} {h:02} 00 {i} {y}")),
    "two-digit years": (HOURS, "T", "YY MM DD hh WD T\n" + rows("32 02 {d} {h:02} 27{i} {y}")),
    "minima after hours": (HOURS, "T", "Year,Month,Day,Hour,Min,Max,T\n" + rows("2032,2,{d},{h},{i},9,{y}")),
    "hhmm under a zone": (HOURS, "T", "Year,DOY,PST,T\n" + rows("2032,{doy},{h}00,{y}")),
    "hhmm as the hour": (HOURS, "T", "Date,Hour (PST),Jul,T\n" + rows("2/{d}/2032,{h:02}00,{doy},{y}")),
    "hhmmss": (HOURS, "<CLOSE>", "<TICKER>,<DATE>,<TIME>,<CLOSE>\n" + rows("A,203202{d},{h:02}0000,{y}")),
    "unnamed hhmm": (HOURS, "4", rows("53131 203202{d} {h:02}00 {y} 7")),
    "a clock after parts": (HOURS, None, "Year,Month,Day,Time,T\n" + rows("2032,2,{d},{h}:00,{y}")),
    "a clock apart": (HOURS, None, "Date,Site,Time,T\n" + rows("2032-02-{d},A,{h}:00,{y}")),
    "year and day": (HOURS, None, "Year,Day,HHMM,T\n" + rows("2032,{doy},{h}00,{y}")),
    "a commented compact date": (HOURS, "T", "# T : warmth\n# STN,YYYYMMDD,   HH,    T\n#\n"
        + rows("  260,203202{d},{h:5},{y:5}")),
    "padded semicolons": (HOURS, "TT", "STATIONS_ID;MESS_DATUM;QN;TT;eor\n"
        + rows("     44;203202{d}{h:02};    3;  {y};eor")),
    "start and end": (HOURS, None, "TIMESTAMP_START,TIMESTAMP_END,value\n"
        + rows("203202{d}{h:02}00,203202{end_d}{end_h:02}00,{y}")),
    "intervals": (HOURS, None, "MTU,MW\n"
        + rows("{d}/02/2032 {h:02}:00:00 - {end_d}/02/2032 {end_h:02}:00:00 (CET),{y}")),
    "a date and a range": (HOURS, None, "Day;Slot;MW\n" + rows("{d}.02.2032;{h:02}:00 - {end_h:02}:00;{y}")),
    "a range like a zone": (HOURS, None, "when,MW\n" + rows("2032-02-{d} {h:02}:00-{end_h:02}:00,{y}")),
    "a start and a duration": (HOURS, None, "when,v\n" + rows("2032-02-{d}T{h:02}:00/PT1H,{y}")),
    "iso intervals": (STARTS, None, "when,v\n" + rows("2032-0{i}-01/2032-0{j}-01,{y}")),
    "a legend": (HOURS, "T2m", "Latitude:\t45.0\nSlope: 30 deg.\n\n\ntime,G(i),T2m\n"
        + rows("203202{d}:{h:02}00,0.0,{y}")
        + "\nG(i): light, on the plane, of the array, in W/m2\n2-m warmth\n\nOffice (c), 2001-2032\n"),
    "a line of details": (HOURS, None, '724666,"HILL",CO,-7.0,39.742,-105.179\nDate,Time,T\n'
        + rows("02/{d}/2032,{h}:00,{y}")),
    "a logger": (HOURS, "T", '"TOA5","Hill","CR1000","17","Std.32","CPU:a","51","Hourly"\n'
        '"TIMESTAMP","RECORD","T"\n"TS","RN","Deg C"\n"","","Avg"\n' + rows('"2032-02-{d} {h:02}:00:00",{i},{y}')),
    "a row of formats": (DAYS, "flow", "# Gauge\nagency\tsite\tdatetime\tflow\tcd\n5s\t15s\t20d\t14n\t10s\n"
        + rows("GS\t0164\t2032-02-{day}\t{y}\tA")),
    "remarks on most rows": (STARTS, "rain", "Hill\nAt 4509E 2072N, 63 metres\n"
        "   yyyy  mm   tmax    rain\n              degC      mm\n"
        + rows("   2032   {i}    ---     {y}*  Provisional").replace("*  Provisional", "", 1) + "Site closed\n"),
    "flags": (STARTS, None, "month\trate\n2032-01\t1.5 p\n2032-02\t2.5(r)\n2032-03\t3.5 [e]\n2032-04\t4.5†\n2032-05\t: c\n"),
    "padded commas": (DAYS, "a", "Year, Month, Day, a, from\n" + rows("2032,  02,  {day},  {y}, ['f']")),
    "coded months": (STARTS, None, "series_id   \tyear\tperiod\t  value\tfootnote_codes\n"
        + rows("CU00  \t2032\tM0{i}\t  {y}\t") + "CU00  \t2032\tM13\t  3.0\t\n"),
    "month 13": (STARTS, None, "MSN,YYYYMM,Value\n" + rows("A,20320{i},{y}") + "A,203213,12\n"),
    "named months": (STARTS, None, "Jahr;Monat;Index\n2032;Januar;1,5\n2032;Februar;2,5\n2032;März;3,5\n"
        "2032;April;4,5\n__________\n© Amt, 2033\n"),
    "years, quarters and months": (STARTS, None, '"Title","Rate"\n"Release date","14-05-2032"\n"Notes",\n'
        '"2031","9"\n"2032","9"\n"2032 Q1","9"\n' + rows('"2032 {mon}","{y}"')),
    "year and quarter": (QUARTERS, None, "Year,Quarter,GDP\n" + rows("2032,{i},{y}")),
    "a date of export": (QUARTERS, None, "LAST UPDATE,geo,TIME_PERIOD,OBS_VALUE,DECIMALS\n"
        + rows("21/03/33 23:00:00,AT,2032-Q{i},{y},1")),
    "a second table": (STARTS, "R", "Made from the 203204 database.\n\n,R,F\n" + rows("20320{i},  {y},  0.1")
        + "\n Annual: January-December \n,R,F\n  2031,  9.5,  1.5\n\nCopyright 2032\n"),
    "a wider second table": (DAYS, None, "date,v\n" + rows("2032-02-{day},{y}") + "\nsite,lat,lon\nA,1,2\n"),
    "details of the same shape": (DAYS, None, "opened,height\n2001-01-01,38\n\ndate,v\n" + rows("2032-02-{day},{y}")),
    "pages": (DAYS, None, "Report\ndate,v\n2032-02-12,1.5\n2032-02-13,2.5\n\nReport\ndate,v\n2032-02-14,3.5\n2032-02-15,4.5\n"),
    "three rows of headings": (DAYS, "close", "Price,Close,Volume\nTicker,A,A\nDate,,\n" + rows("2032-02-{day},{y},10{i}")),
    "breaks in a name and a first cell": (DAYS, None, 'note,date,"load\n(MW)"\n' + rows('"a\nb, c",2032-02-{day},{y}')),
    "blank cells in aligned text": (DAYS, "b", "date           a     b\n2032-02-12  10.5   1.5\n2032-02-13         2.5\n"
        "2032-02-14   9.5   3.5\n2032-02-15   8.5   4.5\n2032-02-16   7.5\n"),
    "ipac": (DAYS, "mag", "\\fixlen = T\n|       date|   mag|   err|\n|       char|double|double|\n"
        "|           |   mag|   mag|\n|       null|  null|  null|\n" + rows("  2032-02-{day}    {y}    0.1")),
}  # fmt: skip


@pytest.mark.parametrize("name", SHAPES)
def test_each_shape_gives_its_times_and_values(read, name):
    expected, value, text = SHAPES[name]
    series = read(text, value=value)
    assert (times(series), series.y.tolist()) == (expected, VALUES)


@pytest.mark.parametrize("footer", ["", "Total,1610\n"])
@pytest.mark.parametrize("header", ["", "timestamp,value\n", "Date Time,value\n"])
def test_whole_numbers_are_not_fractions_of_a_second(read, header, footer):
    series = read(header + rows("2032-02-{d} {h:02}:00:00,40{i}") + footer)
    assert (times(series), series.y.tolist()) == (HOURS, [401, 402, 403, 404])


def test_whole_numbers_are_not_hours(read):
    series = read(rows("2032-02-{day} 1{i}"))
    assert (times(series), series.y.tolist()) == (DAYS, [11, 12, 13, 14])


@pytest.mark.parametrize("details", ["40.05 -88.37 213 m", "40.05 -88.37 213 m version 1 2"])
def test_numbers_in_a_title_are_no_row(read, details):
    series = read(f" Hill top\n {details}\n" + rows(" 2032 2 {d} {h} 0 {y} 0"),
                  time="1,2,3,4,5", value="6")  # fmt: skip
    assert times(series) == HOURS
    assert noted(series, "passed over 1 line.* from line 2")


def test_a_date_needs_no_time_of_day(read):
    series = read("day,at,v\n2032-02-12,,1\n2032-02-13,06:30,2\n2032-02-14,NA,3\n")
    assert times(series) == ["2032-02-12 00:00:00", "2032-02-13 06:30:00", "2032-02-14 00:00:00"]
    assert noted(series, "2 row.*no time of day")


def test_dots_put_the_day_first_only_if_the_dates_agree(read):
    assert times(read(rows("01.0{i}.2032;{y}"))) == STARTS
    assert times(read(rows("0{i}.02.2032;{y}")))[-1] == "2032-02-04"
    for text in (rows("02.0{i}.2032;{y}"), "01.02.32 23:00;1\n01.03.32 00:00;2\n"):
        with pytest.raises(InputError, match="--date-order dmy or --date-order mdy"):
            read(text)


def test_financial_years_are_not_months(read):
    assert times(read("year,v\n2009-10,1\n2010-11,2\n")) == ["2009-01-01", "2010-01-01"]


def test_limits_are_left_out_only_on_request(read):
    text = "JD,mag\n1,<14.5\n2,12.5\n3,< 14\n4,≤13\n5,NA\n6,12\n"
    with pytest.raises(InputError, match=r"line 2.*3 row.*--missing '<'"):
        read(text)
    series = read(text, missing=("<",))
    assert series.y.tolist() == [12.5, 12]
    assert series.skipped == {"only a limit for the value": 3, "no value": 1}


@pytest.mark.parametrize("gap", ["MM", "", "XX"])
def test_a_sparse_column_is_still_a_candidate(read, gap):
    text = "t,a,b\n" + "".join(f"{i},{i % 3},{gap if i % 4 else i + 0.5}\n" for i in range(1, 13))
    with pytest.raises(InputError, match=r"--value: 2 'a'.*3 'b'"):
        read(text)
    assert noted(read(text, value="b", missing=("XX",)), "skipped 9 of 12 rows")


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("id,date,v\n" + rows("A,2032-02-{day},{y}") + rows("B,2032-02-{day},{i}"), {}, "2 series.*--by id"),
        ("date,site no,v\n" + rows("2032-02-{day},7,{y}\n2032-02-{day},8,{y}"), {"value": "v"}, "--by 'site no'"),
        ("year,month,v\n" + rows("2032,{i},{y}"), {"time": "year", "value": "v"}, "--time year,month"),
        (rows("2032 2 13 5 {i} {y}"), {"time": "1,2,3", "value": "6"}, "--time 1,2,3,4,5"),
        ("date,period,v\n" + rows("2032-02-{d},4{i},{y}"), {"value": "v"}, "whole time in one column"),
        ("date,at,v\n" + rows("2032-02-13,{h}00,{y}"), {"time": "date", "value": "v"}, "--time date,at"),
        ("date,v\n" + 2 * rows("2032-02-{day},{y}"), {}, "same rows twice"),
        ("date,v\n" + rows("2032-02-{d},{y}"), {}, "several series, or coarse times"),
        ("year,v\n2031,1\n,2\n,3\n2032,4\n", {}, "fill it down"),
        ("t,v\n" + rows("5800{i}.5,{y}") + rows("245801{i}.0,{y}"), {}, "two kinds"),
        ("Date,v\n" + rows("4529{i},{y}"), {}, "--time-format excel .* from 2023-12-31"),
        ("time,v\n" + rows("170445600{i}000,{y}"), {}, "--time-format unix-ms .* from 2024-01-05"),
    ],
)  # fmt: skip
def test_a_doubtful_reading_names_its_likely_cause(read, text, options, cause):
    assert noted(read(text, **options), cause)


def test_series_that_are_told_apart_raise_no_doubt(read):
    text = "id,t,v\n" + rows("A,{i},{y}") + rows("B,{i},{y}")
    assert read(text, label="id").notes == read(text, covariates=("id",)).notes == ()


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["2032-02-12", "48257", "2032-02-14"], "line 3.*plain number among dates"),
        (["48256", "2032-02-13", "48258"], "line 3.*date among plain numbers"),
        (["20320227", "20320228", "20320229", "20320230", "20320301"], "line 5.*not a date"),
        (["2032 Q1", "2032 Q2", "2032 Jul"], "line 4.*shorter period"),
    ],
)
def test_times_of_two_kinds_are_refused(read, cells, message):
    with pytest.raises(InputError, match=message):
        read("date,v\n" + "".join(f"{cell},1.5\n" for cell in cells))


def by_month(header, separator, tail="", last=12):
    lines = [
        separator.join([str(year), *(f"{12 * n + m + 0.5:5}" for m in range(count))]) + end
        for n, (year, count, end) in enumerate(
            [(2030, 12, tail), (2031, 12, tail), (2032, last, "")]
        )
    ]
    return header + "\n" + "\n".join(lines) + "\n"


@pytest.mark.parametrize(
    ("text", "count"),
    [
        (by_month("Means\nYear," + ",".join(MONTHS) + ",J-D,DJF", ",", ",9,***"), 36),
        (by_month("year " + " ".join(MONTHS).lower() + " ann", "  ", "  9.5", last=5), 29),
        (by_month("     " + "   ".join(MONTHS), "  ") + "Mean " + " 1.5" * 12, 36),
        (re.sub(" +", " ", by_month("YEAR " + " ".join(MONTHS), " ", last=3)), 27),
        (by_month("Jahr;Jan;Feb;Mär;Apr;Mai;Jun;Jul;Aug;Sep;Okt;Nov;Dez", ";"), 36),
        (by_month("Year," + ",".join(map(str, range(1, 13))), ","), 36),
        (by_month(" 2030 2032", "  ") + "  -99.99\n Index from the office\n", 36),
    ],
)
def test_a_table_of_years_by_months_is_one_series(read, text, count):
    series = read(text)
    assert series.y.tolist() == [n + 0.5 for n in range(count)]
    assert times(series) == [f"{2030 + n // 12}-{n % 12 + 1:02}-01" for n in range(count)]


def test_one_month_of_such_a_table_can_be_chosen(read):
    series = read(by_month("Year," + ",".join(MONTHS), ","), value="feb")
    assert (series.t.tolist(), series.y.tolist()) == ([2030, 2031, 2032], [1.5, 13.5, 25.5])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Year,Q1,Q2,Q3,Q4\n2032,1.5,2.5,3.5,4.5\n", QUARTERS),
        ("Land,1/12/32,2/12/32,3/12/32,2/13/32\nA,1.5,2.5,3.5,4.5\n", ["2032-01-12", "2032-02-12", "2032-03-12", "2032-02-13"]),
        ("Month,2030,2031,2032\nJan,,,1.5\nFeb,,,2.5\nMar,,,3.5\nApr,,,4.5\n", STARTS),
        ("Date,00:00,01:00,22:00,23:00\n2032-02-13,,,1.5,2.5\n2032-02-14,3.5,4.5,,\n", HOURS),
    ],
)  # fmt: skip
def test_other_wide_tables(read, text, expected):
    series = read(text)
    assert (times(series), series.y.tolist()) == (expected, VALUES)


@pytest.mark.parametrize(
    "text",
    [
        '"Source","Bank",\n\n"Updated","2033-01-01",\n\n"Name","Code","2030","2031","2032",\n'
        '"Isle","I","","","",\n"Land A","LA","1","2","3",\n"Land B","LB","2001","2002","2003",\n',
        "unit,geo\\TIME_PERIOD\t2030 \t2031 \t2032 \nLand A\t1 \t2 p\t3 \nLand B\t2001 \t2002 \t2003 e\nIsle\t: \t: \t: \n",
        "Name,2030 [YR2030],2031 [YR2031],2032 [YR2032]\nLand A,1,2,3\nLand B,2001,2002,2003\n",
        "Name,2030,2031,2032\nLand B,2001,2002,2003\nLand A,1,2,3\n",
    ],
)  # fmt: skip
def test_years_across_ask_for_a_row_and_the_advice_works(read, text):
    with pytest.raises(InputError, match="series, one on each row") as caught:
        read(text)
    label = shlex.split(str(caught.value).partition("--by ")[2])[0].removesuffix(",")
    every = read(text, label=label)
    assert every.y[every.labels == "Land A"].tolist() == [1, 2, 3]
    one = read(text, value="land b")
    assert (one.t.tolist(), one.y.tolist()) == ([2030, 2031, 2032], [2001, 2002, 2003])


def test_numbered_columns_beside_times_are_not_years(read):
    with pytest.raises(InputError, match="--value: 2 '1700', 3 '1800', 4 '1900'"):
        read("time,1700,1800,1900\n" + rows("{i},{y},{y},{y}"))


@pytest.mark.parametrize(
    ("header", "row"),
    [("LAST UPDATE,TIME_PERIOD,OBS_VALUE", "17/03/24 23:00:00,{year},{y}"),
     ("date,period,value", "2024-03-17,{year},{y}"), ("epoch,year,v", "2000,{year},{y}"),
     ("Last updated,year,v", "2024-03-1{y},{year},{y}"), ("site,a,b", "7,{year},{y}")],
)  # fmt: skip
def test_a_column_that_never_changes_is_not_the_time(read, header, row):
    text = header + "".join("\n" + row.format(year=2010 + y, y=y) for y in (1, 2, 3))
    series = read(text, value="3")
    assert (series.t.tolist(), series.y.tolist()) == ([2011, 2012, 2013], [1, 2, 3])


def test_times_to_predict_at_may_all_be_the_same(tmp_path):
    (path := tmp_path / "at").write_text("when,site\n1970-01-03,a\n1970-01-03,b\n")
    assert read_targets(path, TimeAxis("date", "days")).t.tolist() == [2, 2]


def test_a_lone_date_is_refused_and_not_replaced_by_a_measurement(read):
    with pytest.raises(InputError, match="never changes"):
        read("date,temp,rain\n2032-02-13,5,1\n2032-02-13,3,2\n2032-02-13,4,0\n")
    with pytest.raises(InputError, match="never changes"):
        read("date,site,temp\n2032-02-13,7,1\n2032-02-13,7,2\n")
    with pytest.raises(InputError, match=r"column .season.*--time-format"):
        read("Release date,season,v\n2032-02-13,spring,1\n2032-02-13,summer,2\n")
    assert read("t,y\n1,5\n1,6\n").t.tolist() == [1, 1]  # nothing else could be the time
    assert len(read("date,time,v\n2032-02-13,10:00,1\n2032-02-13,11:00,2\n")) == 2


@pytest.mark.parametrize("spelling", ["year,week|{},{}", "week|{}-W{:02}", "epiweek|{}{:02}"])
@pytest.mark.parametrize(
    ("weeks", "first"),
    [([(2025, 52), (2025, 53), (2026, 1)], "2025-12-21"), ([(2026, 53), (2027, 1)], "2026-12-28"),
     ([(2015, 52), (2016, 1)], "2015-12-27")],
)  # fmt: skip
def test_weeks_take_the_calendar_that_fits(read, spelling, weeks, first):
    header, row = spelling.split("|")
    series = read(f"{header},n\n" + "".join(row.format(*week) + ",5.5\n" for week in weeks))
    assert (times(series)[0], set(series.t[1:] - series.t[:-1])) == (first, {7})


@pytest.mark.parametrize(
    ("head", "time"),
    [("Title,Sales\nCode,Z9\nUnit,\nIssued,2024-02-21\nNext date,20 March 2024\nNotes,\n", "column 1"),
     (",Sales\n,Of shops\nDecimals,1\nUnit,EUR\nSource,A bank\nState,Final\n", "column 1"),
     ("Title,Sales\n\nIssued,21 May 2024\nNext,Not known\nImportant notes,Revised\n", "column 1"),
     ("Station,Alpha\nHeight,12\n\ndate,Sales\nunit,EUR\n", "date"),
     ("Month,Sales\nUnit,EUR\nScale,1000\nBase,2015-01-01\nNote,\n", "Month"),
     ("Station,Alpha\nHeight,12\nOpened,1990-01-01\nKind,Urban\nMonth,Sales\n", "Month")],
)  # fmt: skip
def test_details_between_the_names_and_the_data(read, head, time):
    series = read(head + "2032-01,1.5\n2032-02,2.5\n2032-03,3.5\n")
    assert (series.time_names, series.value_name, len(series)) == ((time,), "Sales", 3)


def test_a_position_is_no_value_and_zeros_are_no_errors(read):
    text = "mjd,mag,err,x,y\n1,15.1,0,3.5,9.5\n2,15.2,0,4.5,8.5\n"
    with pytest.raises(InputError, match="--value"):
        read(text)
    assert read(text, value="mag").notes == ()


def test_markers_are_named_as_written_and_round_numbers_are_none(read):
    with pytest.raises(InputError, match=r"--missing=99\.99 "):
        read("t,y\n1,13.0\n2,99.990\n3,13.1\n")
    for round_number in (10**5, 10**6, 10**8, -(10**7)):
        series = read(f"t,y\n1,{round_number}\n2,5\n3,6\n", missing=("999999.99",))
        assert (len(series), series.notes) == (3, ())


@pytest.mark.parametrize(
    ("spelling", "flags"),
    [("%Y-%m-%dT%H:%M%z", {}), ("%d %b %Y %H:%M %z", {}), ("%Y-%m-%d,%H:%M%z", {}),
     ("%Y_%j %H%z", {"time_format": "%Y_%j %H%z"})],
)  # fmt: skip
@pytest.mark.parametrize("zone", ["America/Denver", "Australia/Lord_Howe", "Asia/Tokyo"])
def test_changing_offsets_give_the_local_clock(read, spelling, flags, zone):
    dates = pd.date_range("2022-01-01 09:00", periods=30, freq="20D", tz=zone)
    series = read("".join(f"{date:{spelling}},1.5\n" for date in dates[:20]), **flags)
    local = series.axis.wall_clock(dates.as_unit("s").asi8 / 86400)
    assert (local == dates.tz_localize(None)).all()
