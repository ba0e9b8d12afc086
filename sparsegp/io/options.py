"""What a user can tell the reader. Each field is the command-line flag of the same name."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """Columns are names in any letter case, or positions from 1. None means "work it out"."""

    time: str | None = None  # one column, or several with commas: "year,month,day"
    value: str | None = None
    error: str | None = None
    label: str | None = None  # read as text, to tell apart the series that --by fits one by one
    covariates: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    since: str | None = None
    until: str | None = None
    time_format: str | None = None  # "number", "excel", "unix", "unix-ms" and so on, or strptime's
    time_unit: str | None = None  # of times that are plain numbers
    date_order: str | None = None  # "dmy", "mdy" or "ymd"
    decimal: str | None = None  # "point" or "comma"
    delimiter: str | None = None  # one character, "tab" or "space"
    encoding: str | None = None
    sheet: str | None = None  # also a table of a FITS file, or a list in JSON
    series: str | None = None  # read as text: the labels of series that one model describes
    exposure: str | None = None  # a column, or one span such as "30min"
    exposure_unit: str | None = None  # of exposures that are plain numbers
    offset: str | None = None  # a column, "log(COLUMN)" or a number
    trials: str | None = None  # a column or a number
