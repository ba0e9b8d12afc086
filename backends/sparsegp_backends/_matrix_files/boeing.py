"""Rutherford-Boeing and Harwell-Boeing files. SciPy's reader takes no symmetric matrix."""

import contextlib
import itertools
import re

import numpy as np
from scipy import sparse

from ..errors import InputError
from . import entries, fortran, text
from .entries import Array, Place
from .fortran import Format
from .limit import Limit

HEADER = re.compile(rb"[^\n]*\n[ \t\d]+\n *[rcipq][suhzr][ae][ \t]+\d", re.IGNORECASE)
_BLANK_FOR_PLUS = re.compile(rb"([DE])(?<=[\d.].) (?=\d)")  # old compilers wrote 0.1E 01


def parse(content: bytes, limit: Limit) -> sparse.csc_array:
    lines = _BLANK_FOR_PLUS.sub(rb"\1+", content).split(b"\n")
    cards = [*text.counts(lines[1], 3, 5, 2, "the numbers of lines in each section"), 0, 0]
    kind = lines[2].lstrip()[:3].decode().lower()
    if kind[0] == "c":
        raise InputError(f"line 3: {entries.COMPLEX}")
    if kind[2] == "e":
        raise InputError("line 3: the matrix is a list of finite elements; assemble it first")
    if kind[0] == "q":
        raise InputError("line 3: the matrix's values are in another file; join the two first")
    meaning = "the numbers of rows, columns and entries"
    height, width, count = text.counts(lines[2].lstrip()[3:], 3, 4, 3, meaning)[:3]
    limit.require_matrix(height, width, count, "line 3: ")
    formats = _formats(b"".join(lines[3:4]), 2 if kind[0] == "p" else 3)

    body = _Body(lines, 5 if cards[4] else 4)  # a fifth line describes right-hand sides
    pointers, place = body.section("pointers", width + 1, cards[1], formats[0])
    columns = entries.expanded(pointers, width, count, 1, place)
    indices, place = body.section("row indices", count, cards[2], formats[1])
    rows = entries.checked_indices(indices, height, "row", 1, place)
    values = np.ones(count)
    if kind[0] != "p":
        values = entries.checked_values(*body.section("values", count, cards[3], formats[2]))
    if kind[1] in "ur":
        return entries.from_entries(rows, columns, values, (height, width))
    sign = -1 if kind[1] == "z" else 1
    return entries.from_triangle(rows, columns, values, (height, width), sign, place)


def _formats(line: bytes, needed: int) -> list[Format]:
    found = [each for each in map(fortran.parse, fortran.split(line[:200])[:needed]) if each]
    if len(found) < needed:
        raise InputError(
            f"line 4: expected {needed} Fortran formats, such as (16I5) or (1P,4E20.12), but found "
            f"{text.quoted(line.strip())}"
        )
    return found


class _Body:
    """The lines after the header, read section by section."""

    def __init__(self, lines: list[bytes], first: int) -> None:
        self._lines, self._next = lines, first

    def section(self, what: str, count: int, cards: int, form: Format) -> tuple[Array, Place]:
        first = self._next
        # Many writers, SciPy's too, keep the blanks between numbers but not the declared widths.
        by_line = [line.split() for line in self._lines[first : first + cards]]
        if sum(map(len, by_line)) != count:
            by_line = self._by_columns(what, count, form)
        self._next += len(by_line)
        ends = {0, *(end for _, end in (form.later if len(by_line) > 1 else form.first))}
        if self._next == len(self._lines) and len(self._lines[-1].rstrip()) not in ends:
            raise InputError(
                f"line {self._next}: the file ends inside a number, or lacks a newline"
            )
        lines = np.repeat(np.arange(first, self._next) + 1, [len(each) for each in by_line] or 0)
        fields = [field for each in by_line for field in each]
        return _numbers(fields, lines, form), lambda k: f"line {lines[k]}"

    def _by_columns(self, what: str, count: int, form: Format) -> list[list[bytes]]:
        by_line: list[list[bytes]] = []
        while count:
            at, spans = self._next + len(by_line), form.later if by_line else form.first
            line = b"".join(self._lines[at : at + 1])
            # From the end of the last field, so that a number that runs into a gap is not cut.
            edges = [0, *(end for _, end in spans)]
            fields = [line[start:end].strip() for start, end in itertools.pairwise(edges)]
            wanted, width = min(len(spans), count), spans[0][1] - spans[0][0]
            if not all(fields[:wanted]) or any(fields[wanted:]):
                raise InputError(
                    f"line {at + 1}: expected {wanted} {what}, each {width} characters wide, but "
                    f"found {text.quoted(line) if line else 'none; the file may be cut short'}"
                )
            by_line.append(fields[:wanted])
            count -= wanted
        return by_line


def _numbers(fields: list[bytes], lines: Array, form: Format) -> Array:
    joined = b" ".join(fields).translate(text.D_TO_E).lower()
    explicit = form.kind == b"I" or (
        joined.count(b".") == len(fields) and (not form.scale or joined.count(b"e") == len(fields))
    )
    if explicit and not joined.translate(None, b"0123456789+-.e "):
        with contextlib.suppress(ValueError):
            if len(numbers := np.array(joined.split(), float)) == len(fields):
                return numbers
    return np.array([_number(*each, form) for each in zip(fields, lines.tolist(), strict=True)])


def _number(field: bytes, line: int, form: Format) -> float:
    """Fortran shifts a number that has no point by the format's decimals, and one that has no
    exponent by its scale factor."""
    value = text.number(field, line)
    shift = form.decimals * (b"." not in field)
    shift += form.scale * (not re.search(rb".[-+DEde]", field))
    if form.kind == b"I" or not (shift and value):
        return value
    if form.kind != b"F":  # Fortran never writes this, so the writer may have meant either
        raise InputError(
            f"line {line}: {text.quoted(field)} is {value / 10.0**shift:g} in the declared Fortran "
            f"format, but {value:g} as it stands; write it with a point and an exponent"
        )
    return value / 10.0**shift
