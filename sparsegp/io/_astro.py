"""Read FITS and ECSV tables with astropy, which is imported only for such a file."""

import contextlib
import io
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from .._data.scalars import quoted
from ..errors import InputError
from . import arrow
from ._conditions import Condition
from ._text.cells import Kind
from ._text.names import is_time_name, words
from ._text.table import CellTable, Column, named_sheet, only_table
from .options import ReadOptions

# The names of columns in which 0 marks a good row.
_QUALITY = re.compile(r"(?:sap |data )?quality(?: flags?)?|dq|(?:cat|q|qual )flags?")


def read_fits(content: bytes, wanted: str | None) -> CellTable:
    with _reading("FITS"):
        from astropy.io import fits
        from astropy.table import Table as AstropyTable

        tables: dict[str, CellTable] = {}
        for number, hdu in enumerate(fits.open(io.BytesIO(content))):
            if isinstance(hdu, fits.BinTableHDU | fits.TableHDU):
                name = hdu.name if hdu.name not in ("", *tables) else f"extension {number}"
                source = AstropyTable.read(hdu, unit_parse_strict="silent")
                units = {column.name: column.unit for column in hdu.columns}
                tables[name] = _table(source, units, hdu.header.get("TIMEUNIT", ""))
    if not tables:
        raise InputError("is a FITS file with no table, such as an image; give a light curve")
    if wanted is not None:
        return tables[named_sheet(list(tables), wanted)]
    timed = {n: t for n, t in tables.items() if any(is_time_name(c.name) for c in t.columns)}
    return only_table(timed or tables, "table")


def read_ecsv(content: bytes) -> CellTable:
    with _reading("ECSV"):
        from astropy.table import Table as AstropyTable

        return _table(AstropyTable.read(content.decode().split("\n"), format="ascii.ecsv"), {}, "")


def error_scale(error: Column, value: Column) -> float:
    """What brings errors to the unit of their values, where a file states both."""
    if not error.unit or not value.unit or error.unit == value.unit:
        return 1.0
    from astropy.units import Unit

    try:
        with warnings.catch_warnings(action="ignore"):
            return float(Unit(error.unit).to(value.unit))
    except (ValueError, TypeError):
        raise InputError(
            f"--error is in {quoted(error.unit)} but the values are in {quoted(value.unit)}; "
            "choose the column of their own errors"
        ) from None


def flagged_rows(table: CellTable, rows: np.ndarray, options: ReadOptions) -> Iterator[str]:
    """A note if a column of quality flags marks some of these rows, and --where ignores it."""
    chosen = [c for text in options.where for c in table.lookup(Condition.parse(text, table).name)]
    for column in table.columns:
        if column in chosen or not _QUALITY.fullmatch(" ".join(words(column.name))):
            continue
        if column.kind is Kind.NUMBER and column.whole_within(0, np.inf):
            cells = arrow.as_text(column.take(rows).cells)
            good = np.count_nonzero(arrow.matches(cells, r"0(?:\.0*)?"))
            if len(rows) / 4 <= good < len(rows):  # where 0 is rare, it does not mean "good"
                yield (
                    f"{len(rows) - good:,} row(s) are flagged in {quoted(column.title)}, and are "
                    f"used like the rest; --where {column.argument}=0 leaves them out"
                )


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about headers and odd units
            yield
    except ImportError:
        raise InputError(f"reading {name} needs astropy: pip install astropy") from None
    except MemoryError:
        raise
    except Exception as error:  # astropy passes on whatever its parsers raise
        raise InputError(f"is not a whole {name} file ({error}); copy it again") from None


def _table(source: Any, units: dict[str, str | None], time_unit: str) -> CellTable:
    from astropy.time import Time, TimeDelta

    lines = np.arange(1, len(source) + 1)
    columns = []
    for position, name in enumerate(source.colnames, 1):
        column = source[name]
        unit = units.get(name) or str(getattr(column, "unit", None) or "")
        if isinstance(column, TimeDelta):
            column, unit = column.to_value("d"), "d"
        elif isinstance(column, Time):
            column, unit = _times(column)
        if isinstance(column, np.ndarray) and column.ndim == 1:
            unit = unit or (time_unit if name.lower() == "time" else "")
            columns.append(Column(position, (name,), _cells(column), lines, "row", unit))
    return CellTable(columns, delimiter=",")  # so a point is always a decimal point


def _times(times: Any) -> tuple[Any, str]:
    """As the file gives them, and in its own time scale."""
    if times.format in ("jd", "mjd"):
        return times.value, "d"
    if times.format in ("decimalyear", "jyear", "byear"):
        return times.value, "yr"
    times = times.copy()
    times.precision = 6
    return times.isot, ""


def _cells(column: Any) -> pa.Array:
    mask = np.broadcast_to(np.asarray(getattr(column, "mask", False)), column.shape)
    values = np.asarray(getattr(column, "unmasked", column))
    if values.dtype.kind in "iuf":
        return pa.array(values.astype(values.dtype.newbyteorder("=")), mask=mask)
    texts = [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values]
    return arrow.from_texts("" if m else text.strip() for text, m in zip(texts, mask, strict=True))
