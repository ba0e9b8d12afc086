"""Read FITS and ECSV tables with astropy, which is imported only for such a file."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.scalars import quoted
from ..errors import InputError
from . import arrow
from ._naming import reading_with
from ._text.names import is_time_name
from ._text.table import CellTable, Column, named_sheet, only_table

_ASTROPY = "astropy: pip install astropy"
_SERIALIZED = "--BEGIN-ASTROPY-SERIALIZED-COLUMNS--"
_TIME_SCALES = {"TIME", "UTC", "TAI", "TT", "TDB", "TCB", "TCG", "UT1", "GPS", "LOCAL"}
# The header's words for what times count from. Some split it into a whole part and a fraction.
_ORIGINS = re.compile(r"TIMEZER[OIF]|TIMEOFFS|[MBH]?JDREF[IF]?|DATEREF")
_ROUNDING = 1e-4  # of the usual gap: the most that adding up a time's two parts may lose


def read_fits(content: bytes, wanted: str | None) -> CellTable:
    with reading_with("FITS", _ASTROPY):
        from astropy.io import fits

        tables: dict[str, CellTable] = {}
        hdus = fits.open(io.BytesIO(content))
        for number, hdu in enumerate(hdus):
            if isinstance(hdu, fits.BinTableHDU | fits.TableHDU):
                name = hdu.name if hdu.name not in ("", *tables) else f"extension {number}"
                is_text = isinstance(hdu, fits.TableHDU)
                arrays = _text_columns(hdu, content) if is_text else _binary_columns(hdu)
                tables[name] = _with_time_keywords(
                    _table(dict(arrays), _stated_times(hdu)), hdu, hdus[0]
                )
    if not tables:
        raise InputError("is a FITS file with no table, such as an image; give a light curve")
    if wanted is not None:
        return tables[named_sheet(list(tables), wanted)]
    timed = {n: t for n, t in tables.items() if any(map(_may_be_time, t.columns))}
    return only_table(timed or tables, "table")


def read_ecsv(content: bytes) -> CellTable:
    with reading_with("ECSV", _ASTROPY):
        from astropy.table import Table

        return _table(Table.read(content.decode().split("\n"), format="ascii.ecsv").columns, set())


def _binary_columns(hdu: Any) -> Iterator[tuple[str, Any]]:
    if _SERIALIZED in hdu.header.get("COMMENT", ()):  # with masks and units that FITS cannot state
        from astropy.table import Table

        yield from Table.read(hdu, unit_parse_strict="silent").columns.items()
        return
    stored = hdu.data.view(np.ndarray)
    for column, field in zip(hdu.columns, stored.dtype.names, strict=True):
        # TNULL is a stored number, from before TSCAL and TZERO.
        nullable = isinstance(column.null, int) and stored[field].dtype.kind in "iu"
        values = hdu.data[column.name]
        if nullable and values.shape == stored[field].shape:
            values = np.ma.array(values, mask=stored[field] == column.null)
        yield column.name, values


def _text_columns(hdu: Any, content: bytes) -> Iterator[tuple[str, Any]]:
    """astropy takes a blank cell for 0, and fails on a TNULL that is no number."""
    header, start = hdu.header, hdu.fileinfo()["datLoc"]
    width, count = header["NAXIS1"], header["NAXIS2"]
    rows = np.frombuffer(content, "S1", width * count, start).reshape(count, width)
    for n in range(1, header["TFIELDS"] + 1):
        kind, size, decimals = re.findall(r"([AIFED])(\d+)\.?(\d*)", header[f"TFORM{n}"].upper())[0]
        field = rows[:, header[f"TBCOL{n}"] - 1 :][:, : int(size)]
        cells = np.char.strip(np.ascontiguousarray(field).view(f"S{field.shape[1]}").ravel())
        null = (cells == b"") | (cells == str(header.get(f"TNULL{n}", "")).strip().encode())
        values: Any = cells
        if kind != "A" and count:
            filled: Any = np.where(null, b"0", cells)
            numbers = np.char.replace(np.char.upper(filled), b"D", b"E")
            values = numbers.astype(int if kind == "I" else float)
            if decimals:  # Fortran puts in a point that is left out
                values /= np.where(np.char.count(numbers, b"."), 1, 10.0 ** int(decimals))
            values = values * header.get(f"TSCAL{n}", 1) + header.get(f"TZERO{n}", 0)
        yield header.get(f"TTYPE{n}", f"column {n}"), np.ma.array(values, mask=null)


def _stated_times(hdu: Any) -> set[str]:
    """The names of the columns that the header says are times."""
    return {
        hdu.header.get(f"TTYPE{n}")
        for n in range(1, hdu.header["TFIELDS"] + 1)
        if re.split(r"[-(]", str(hdu.header.get(f"TCTYP{n}", "")))[0].upper() in _TIME_SCALES
    }


def _with_time_keywords(table: CellTable, hdu: Any, primary: Any) -> CellTable:
    """With the header's units, and a note on each column of times that counts from an origin."""
    cards = {**primary.header, **hdu.header}
    origins = [f"{k} = {value}" for k, value in cards.items() if _ORIGINS.fullmatch(k) and value]
    numbers = {cards.get(f"TTYPE{n}"): n for n in range(1, cards["TFIELDS"] + 1)}
    columns = []
    for column in table.columns:
        n = numbers.get(column.name)
        unit = cards.get(f"TUNIT{n}") or column.unit or cards.get(f"TCUNI{n}")
        origin = column.origin
        if column.is_time or column.name.lower() == "time":
            unit = unit or cards.get("TIMEUNIT")
            if origins and not origin and not arrow.is_text(column.cells):
                origin = (
                    f"the times are those stored in {quoted(column.name)}, here and in every "
                    f"output; they leave out the header's {', '.join(origins)}"
                )
        columns.append(replace(column, unit=str(unit or ""), origin=origin))
    return replace(table, columns=columns)


def _may_be_time(column: Column) -> bool:
    return column.is_time or is_time_name(column.name)


def _table(arrays: Any, times: set[str]) -> CellTable:
    from astropy.time import Time, TimeDelta

    # Some archives store a whole light curve in the cells of one row.
    shapes = [np.shape(array) for array in arrays.values()]
    long = max((shape for shape in shapes if len(shape) == 2 and shape[0] == 1), default=(1, 0))
    if long[1] > 2 and shapes.count(long) > 1:
        arrays = {name: array[0] for name, array in arrays.items() if np.shape(array) == long}
    columns = []
    for position, (name, array) in enumerate(arrays.items(), 1):
        unit, origin, flaw = str(getattr(array, "unit", None) or ""), "", ""
        is_time = name in times or isinstance(array, Time)
        if isinstance(array, TimeDelta):
            array, unit = array.to_value("d"), "d"
        elif isinstance(array, Time):
            array, unit = _times(array)
        elif np.shape(array)[1:] == (2,) and (is_time or name.lower() == "time"):
            array, origin = _summed(np.ma.filled(array.astype(float), np.nan), name)
        elif np.shape(array)[1:] == (1,):
            array = array[:, 0]
        if not isinstance(array, np.ndarray) or array.ndim != 1:
            flaw = f"{quoted(name)} holds several numbers in each row; store one alone in a column"
            array = np.full(len(array), "<array>")
        lines, cells = np.arange(1, len(array) + 1), arrow.from_numpy(array)
        columns.append(Column(position, (name,), cells, lines, "row", unit, flaw, origin, is_time))
    return CellTable(columns, delimiter=",")  # so a point is always a decimal point


def _summed(pairs: np.ndarray, name: str) -> tuple[np.ndarray, str]:
    """Times stored as a whole part and a fraction, and a note if they had to be shifted."""
    pairs = np.asarray(pairs)
    times = pairs.sum(axis=1)
    if len(known := np.sort(times[np.isfinite(times)])) < 2:
        return times, ""
    if np.spacing(np.abs(known).max()) <= _ROUNDING * np.ptp(known) / len(known):
        return times, ""
    first = np.floor(known[0])
    note = (
        f"subtracted {first:.0f} from {quoted(name)}, here and in every output, to keep its digits"
    )
    return (pairs[:, 0] - first) + pairs[:, 1], note


def _times(times: Any) -> tuple[Any, str]:
    """As the file gives them, and in its own time scale."""
    if times.format in ("jd", "mjd"):
        return times.value, "d"
    if times.format in ("decimalyear", "jyear", "byear"):
        return times.value, "yr"
    times = times.copy()
    times.precision = 6
    return times.isot, ""
