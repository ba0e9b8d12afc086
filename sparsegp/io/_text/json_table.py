"""Find the table in JSON or JSON Lines: records, rows, columns, or entries by date."""

import collections
import json
import re
from typing import Any, TypeGuard

import numpy as np

from ...errors import InputError
from .. import arrow
from .cells import VALUE_KINDS, Kind, kind_of
from .table import CellTable, Column, named_sheet, only_table

_Cells = dict[str, list[str]]  # by the path of keys that leads to them
_START = re.compile(rb'\s*(?:\{\s*["}]|\[\s*(?:[\[{\]]|("[^"]*"|[-+.\deE]+)\s*(?:,|\]\s*\Z)))')
_SEPARATOR = "\x1f"  # between the keys of a path; keys themselves may hold points
_BLANK = re.compile(r"\s*")


def is_json(content: bytes) -> bool:
    return bool(_START.match(content))


def read_json(content: bytes, wanted: str | None) -> CellTable:
    try:
        documents, lines = _documents(content.decode())
        finder = _Finder()
        finder.visit(documents if len(documents) > 1 else documents[0], "")
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno} is not valid JSON ({error.msg}); correct it, or export it again"
        ) from None
    except RecursionError:
        raise InputError("is JSON that is nested too deeply; save the records alone") from None
    tables = {
        name.replace(_SEPARATOR, ".") or "top": _table(
            cells, lines if len(lines) > 1 and not name else None
        )
        for name, cells in finder.tables.items()
        if cells
    }
    if wanted is not None:
        return tables[named_sheet(list(tables), wanted)]
    # Details such as a site's coordinates also come as lists.
    longest = max((len(t) for t in tables.values() if len(t.columns) > 1), default=0)
    return only_table({n: t for n, t in tables.items() if 10 * len(t) > longest}, "list")


def _documents(text: str) -> tuple[list[Any], list[int]]:
    """Each top-level value, and its line. Numbers stay text, like the cells of any other file."""
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    documents, lines = [], []
    start, end, line = 0, 0, 1
    while (blank := _BLANK.match(text, end)) and blank.end() < len(text):
        line += text.count("\n", start, blank.end())
        start = blank.end()
        document, end = decoder.raw_decode(text, start)
        documents.append(document)
        lines.append(line)
    return documents, lines


class _Finder:
    """Collects everything in a document that has the shape of a table."""

    def __init__(self) -> None:
        self.tables: dict[str, _Cells] = {}
        self._names: dict[object, str] = {}

    def visit(self, node: Any, path: str) -> None:
        if isinstance(node, dict) and node:
            self._visit_object(node, path)
        elif isinstance(node, list) and node:
            self._visit_list(node, path)

    def _visit_object(self, node: dict[str, Any], path: str) -> None:
        items = list(node.values())
        names = node.get("columns", node.get("column_names", node.get("fields")))
        if all(kind_of(key) in VALUE_KINDS for key in node):  # entries by time, or by row number
            keys = {"index" if all(len(key) < 4 for key in list(node)[:1]) else "time": list(node)}
            if _all(items, dict):
                self.tables[path] = keys | _records(items)
                return
            if _scalars(items):
                self._join(tuple(node), path, keys | {path or "value": list(map(_text, items))})
                return
        if _scalars(names) and _all(rows := node.get("data"), list):
            self.tables[path] = _rows(rows, list(map(_text, names)))
            if _scalars(index := node.get("index")) and len(index) == len(rows):
                self.tables[path] = {"index": list(map(_text, index))} | self.tables[path]
            return
        for key, item in node.items():
            self.visit(item, _below(path, key))

    def _visit_list(self, node: list[Any], path: str) -> None:
        if _scalars(node):
            self._join(len(node), path, {path: list(map(_text, node))})
            return
        if all(map(_scalars, node)):
            named = all(kind_of(_text(cell)) is Kind.TEXT for cell in node[0])
            self.tables[path] = _rows(node[1:], node[0]) if named else _rows(node, [])
            return
        if _all(node, dict) and len(node) > 1:
            self.tables[path] = _records(node)
            if not any(isinstance(v, list) and len(v) > 3 for v in node[0].values()):
                return
        for index, item in enumerate(node, 1):
            self.visit(item, path if len(node) == 1 else _below(path, str(index)))
        if len(node) == 1 and _all(node, dict):
            self.tables.setdefault(path, _records(node))

    def _join(self, shape: object, path: str, cells: _Cells) -> None:
        """Columns that stand apart make one table if they are of one length, or have one index."""
        self.tables.setdefault(self._names.setdefault(shape, path), {}).update(cells)


def _below(path: str, key: str) -> str:
    return path + _SEPARATOR + key if path else key


def _all(node: Any, kind: type) -> TypeGuard[list[Any]]:
    return isinstance(node, list) and all(isinstance(item, kind) for item in node)


def _scalars(node: Any) -> TypeGuard[list[Any]]:
    return isinstance(node, list) and not any(isinstance(item, dict | list) for item in node)


def _text(value: Any) -> str:
    return value.strip() if isinstance(value, str) else "" if value is None else json.dumps(value)


def _records(records: list[dict[str, Any]]) -> _Cells:
    cells: _Cells = {}
    for key in dict.fromkeys(key for record in records for key in record):
        values = [record.get(key) for record in records]
        if any(isinstance(value, dict) for value in values):
            inner = _records(
                [v if isinstance(v, dict) else {"value": v} if v else {} for v in values]
            )
            cells |= {_below(key, name): column for name, column in inner.items()}
        elif _scalars(values):
            cells[key] = list(map(_text, values))
    return cells


def _rows(rows: list[list[Any]], names: list[str]) -> _Cells:
    """Nothing if they are ragged. Trailing blanks keep the keys of like-named columns apart."""
    width = len(names) or len(rows[0])
    if not rows or any(len(row) != width for row in rows):
        return {}
    keys = [name + " " * i for i, name in enumerate(names or [""] * width)]
    return {key: [_text(row[i]) for row in rows] for i, key in enumerate(keys)}


def _table(cells: _Cells, lines: list[int] | None) -> CellTable:
    """A column goes by its last key, unless another has the same."""
    short = {path: path.rstrip(" ").rpartition(_SEPARATOR)[2] for path in cells}
    counts = collections.Counter(short.values())
    count = len(next(iter(cells.values())))
    by_line = lines is not None and len(lines) >= count
    numbers = np.array(lines[-count:]) if lines and by_line else np.arange(1, count + 1)
    columns = []
    for position, (path, texts) in enumerate(cells.items(), 1):
        full = path.rstrip(" ").replace(_SEPARATOR, ".")
        names = (short[path], full) if counts[short[path]] == 1 else (full,)
        word = "line" if by_line else "row"
        columns.append(
            Column(position, names if full else (), arrow.from_texts(texts), numbers, word)
        )
    return CellTable(columns, delimiter=",")  # so a point is always a decimal point
