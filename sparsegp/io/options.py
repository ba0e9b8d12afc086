"""What a user can tell the reader. Most fields are command-line flags of the same name."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """Columns are names in any letter case, or positions from 1. None means "work it out"."""

    time: str | None = None  # one column, several as in "year,month,day", or "none"
    value: str | None = None  # one column, or several with commas, each of which is a series
    error: str | None = None
    label: str | tuple[str, ...] | None = None  # --by: one or more columns that tell series apart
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
    where: tuple[str, ...] = ()  # conditions on the rows, such as "geo=DE" or "depth<10"
    location: str | None = None  # coordinates, as in "x,y", or one column of areas
    areas: bool = False  # whether that one column holds labels, even if they look like numbers
    text_columns: tuple[str, ...] = ()  # whose cells must keep their spelling
    unobserved: bool = False  # whether to fill `Series.unobserved` and `Series.later`


def label_flags(options: ReadOptions) -> tuple[str, ...]:
    """The text of each --by, which may list several columns."""
    return (options.label,) if isinstance(options.label, str) else tuple(options.label or ())


def label_columns(options: ReadOptions) -> set[str]:
    """Every name that may be that of a column of labels, which stay text whatever they hold."""
    flags = label_flags(options)
    parts = [part.strip() for flag in flags for part in flag.split(",")]
    areas = options.location if options.areas else None
    return {*flags, *parts, options.series or "", areas or ""} - {""}
