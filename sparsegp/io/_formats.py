"""Open a file of any supported format as a CellTable. The content decides, not the file's name."""

import importlib.util
import os

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._storage.source import read_bytes, to_utf8
from ..errors import InputError
from . import _netcdf, arrow
from ._astro import read_ecsv, read_fits
from ._text.cells import BLANKS
from ._text.json_table import is_json, read_json
from ._text.long_text import read_long_text
from ._text.signatures import refuse_known_format
from ._text.table import CellTable, Column
from ._text.text_table import read_text
from ._text.wide import lengthened
from ._text.workbook import read_workbook
from .options import ReadOptions


def read_table(path: str, options: ReadOptions) -> CellTable:
    """A file's table, with one value a row."""
    return lengthened(read_cells(path, options), options)


def read_cells(path: str, options: ReadOptions) -> CellTable:
    """A file's table, in the shape that it has there."""
    table = _read_parquet(path) if os.path.isdir(path) else _read_file(path, options)
    if not table.columns or not len(table):
        raise InputError("has no data rows; export it again")
    return table


def table_from_arrow(source: pa.Table) -> CellTable:
    """A CellTable of typed columns, such as a Parquet file or a part of one holds."""
    from ._parquet import flaw_of

    lines = np.arange(1, source.num_rows + 1)
    columns = []
    for position, name in enumerate(source.column_names, 1):
        cells = source.column(position - 1).combine_chunks()
        flaw = flaw_of(source.schema.field(position - 1))
        if pa.types.is_dictionary(cells.type):
            cells = cells.dictionary_decode()
        if pa.types.is_duration(cells.type):
            ticks = cells.cast(pa.int64()).cast(pa.float64(), safe=False)
            cells = pc.divide(ticks, {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}[cells.type.unit])
            columns.append(Column(position, (f"{name} (s)", name), cells, lines, "row", flaw=flaw))
            continue
        typed = (pa.types.is_integer, pa.types.is_floating, pa.types.is_timestamp, pa.types.is_date)
        if not any(check(cells.type) for check in typed):
            cells = pc.utf8_trim(arrow.as_text(cells), characters=BLANKS)
        columns.append(Column(position, (name,), cells, lines, "row", flaw=flaw))
    return CellTable(columns)


def _read_file(path: str, options: ReadOptions) -> CellTable:
    if table := read_long_text(path, options):
        return table
    content = read_bytes(path)
    if not content or content.isspace():
        raise InputError("is empty; export it again")
    if content.startswith(b"PAR1"):
        return _read_parquet(content)
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content, options)
    if content.startswith(b"SIMPLE  ="):
        return read_fits(content, options.sheet)
    if content.startswith(_netcdf.SIGNATURES):
        return _netcdf.read_netcdf(content, options)
    refuse_known_format(content)
    notes: list[str] = []
    content = to_utf8(content, options.encoding, notes)
    is_ecsv = content.startswith(b"# %ECSV")
    if is_ecsv and importlib.util.find_spec("astropy"):
        table = read_ecsv(content)
    elif is_json(content):
        table = read_json(content, options.sheet)
    else:
        table = read_text(content, options)
        if is_ecsv:
            notes.append("read the ECSV as plain text; its units need astropy: pip install astropy")
    table.notes[:0] = notes
    return table


def _read_parquet(source: str | bytes) -> CellTable:
    from ._parquet import read_parquet

    return table_from_arrow(read_parquet(source))
