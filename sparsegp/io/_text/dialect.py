"""Work out a text file's delimiter and header from its first lines."""

import csv
import re
from dataclasses import dataclass
from typing import NamedTuple

from ..._data.scalars import quoted
from ...errors import InputError
from ..options import ReadOptions
from .cells import BLANKS, VALUE_KINDS, Kind, kind_of, month_number
from .layout import (
    SAMPLE_ROWS,
    Layout,
    column_names,
    filled_width,
    find_layout,
    names_a_time,
    starts_with_label,
)
from .names import are_units, is_time_name

# Spreadsheet errors such as #N/A start data rows, not comments.
COMMENT = r"[ ]*(?:#(?!N/A|[A-Z/0]+[!?])|%|//|```)"
COMMENT_MARKS = (b"#", b"%", b"//", b"```")
ONE_COLUMN = "\x1f"  # a delimiter that no line holds
is_comment = re.compile(COMMENT).match

_CANDIDATES = ("\t", ";", ",", "|", " ")
# A line, or several if a quoted cell runs over them.
_RECORD = re.compile(rb'(?:(?<![^,;|\s])"(?:[^"]|""){0,5000}"(?![^,;|\s])|[^\n"]+|")*')
_PROSE = {"vs", "vs.", "versus", "against", "of", "the", "for", "from", "and", "by", "over"}


class NoNumbersError(InputError):
    """The text has only words."""


@dataclass(frozen=True)
class Dialect:
    delimiter: str  # " " stands for any run of blanks
    layout: Layout
    names: list[tuple[str, ...]]
    first_line: int  # of the data, from 1
    offset: int  # of that line, in bytes
    sample: list[list[str]]  # the first rows of data
    preamble: list[str]  # the lines above it
    passed: list[int]  # the numbers of those that could be taken for data
    right_edges: dict[int, int]  # of aligned text: where a column's cells end -> its index

    def by_position(self, line: str) -> list[str] | None:
        """The cells of an aligned line that leaves some blank, if each is plainly in a column."""
        cells = _by_right_edge(line)
        if not cells or not cells.keys() <= self.right_edges.keys():
            return None
        placed = {self.right_edges[edge]: cell for edge, cell in cells.items()}
        return [placed.get(index, "") for index in range(len(self.names))]


@dataclass(frozen=True)
class _Line:
    number: int
    offset: int
    text: str


class _Fit(NamedTuple):
    """How good a table a delimiter gives, with what matters most first."""

    share: float = 0  # of lines with the usual number of cells; 1 for any majority
    tidy: bool = False  # no other delimiter clings to a cell
    clean: bool = False  # no cell is text
    named: bool = False  # a line of words has as many cells
    read: int = 0  # characters that are not in text
    dated: bool = False


def detect_dialect(content: bytes, options: ReadOptions) -> Dialect:
    lines, comments = _leading_lines(content)
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].text, re.IGNORECASE) if lines else None
    if declared:
        lines = lines[1:]
    delimiter = (
        _named_delimiter(options.delimiter) or (declared and declared[1]) or _likeliest(lines)
    )
    rows = [split_line(line.text, delimiter) for line in lines]
    layout = find_layout(rows, starts_with_label(options))
    if layout is None:
        raise NoNumbersError(
            "found no rows of numbers or dates; the file needs a time and a value on each line"
        )
    start = lines[layout.first]
    headers = _header_rows([lines[i] for i in layout.above], start, delimiter, layout)
    if not headers:
        earlier = [comment.text for comment in comments if comment.number < start.number]
        headers = _commented_header(earlier, delimiter, layout)
    width = max([layout.width, *map(filled_width, headers)])
    data = [line.text for line in lines[layout.first :]]
    passed = [lines[i].number for i in layout.passed]
    if options.series and layout.kinds[0] is Kind.TEXT:  # a label such as #1 starts a comment
        cells = {
            c.number: split_line(c.text, delimiter) for c in comments if c.number < start.number
        }
        passed += [n for n, row in cells.items() if len(row) == layout.width and layout.fits(row)]
    return Dialect(
        delimiter,
        layout,
        column_names(headers, width, layout.keyed),
        start.number,
        start.offset,
        sample=rows[layout.first :],
        preamble=[line.text for line in lines[: layout.first]],
        passed=sorted(passed),
        right_edges=_right_edges(data, layout) if delimiter == " " else {},
    )


def split_line(line: str, delimiter: str) -> list[str]:
    """The trimmed cells of one line."""
    if delimiter == " ":
        line = " ".join(re.sub(r"\s#\s.*", "", line).split())
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=delimiter != " "))
    except csv.Error:
        cells = [line]
    return [cell.strip(BLANKS) for cell in cells]


def _leading_lines(content: bytes) -> tuple[list[_Line], list[_Line]]:
    lines: list[_Line] = []
    comments: list[_Line] = []
    offset, number, filled = 0, 1, 0
    while offset < len(content) and filled < SAMPLE_ROWS:
        end = content.find(b"\n", offset)
        raw = content[offset : end if end >= 0 else None]
        comment = is_comment(raw.decode())
        if not comment and raw.count(b'"') % 2 and (record := _RECORD.match(content, offset)):
            raw = record[0]
        text = raw.decode().replace("\n", " ")
        (comments if comment else lines).append(_Line(number, offset, text))
        offset += len(raw) + 1
        number += raw.count(b"\n") + 1
        filled += not comment and any(map(str.isdigit, text))
    return lines, comments


def _named_delimiter(name: str | None) -> str | None:
    if name is None:
        return None
    name = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}.get(name, name)
    if len(name) != 1 or not name.isascii() or name in '"\r\n\0':
        raise InputError(f"--delimiter must be one character, tab or space; got {quoted(name)}")
    return name


def _likeliest(lines: list[_Line]) -> str:
    """The delimiter that gives the most consistent table."""
    texts = [line.text for line in lines if any(map(str.isdigit, line.text))][-60:]
    top = [line.text for line in lines[:60] if line.text]
    present = [d for d in _CANDIDATES if d == " " or any(d in text for text in texts)]
    fits = {delimiter: _fit(delimiter, texts, top) for delimiter in present}
    best = max(fits, key=fits.__getitem__)
    fit = fits[best]

    # A line can also be one time, with a comma or a space in it.
    whole = [kind_of(text.strip(BLANKS + '"')) for text in texts]
    if best == "," and Kind.TEXT not in whole and top[0].isalpha() and is_time_name(top[0]):
        return ONE_COLUMN
    if 2 * whole.count(Kind.DATE) > len(whole):
        with_value = fit.dated and any(re.search(r"[ ,]\d+$", text) for text in texts)
        return best if with_value else ONE_COLUMN
    return best if fit.share and fit.share * len(whole) >= whole.count(Kind.NUMBER) else ONE_COLUMN


def _fit(delimiter: str, texts: list[str], top: list[str]) -> _Fit:
    def has_value(row: list[str]) -> bool:
        return any(kind_of(cell) in VALUE_KINDS for cell in row)

    by_width: dict[int, list[list[str]]] = {}
    for row in (split_line(text, delimiter) for text in texts):
        if len(row) > 1 and has_value(row):
            by_width.setdefault(len(row), []).append(row)
    if not by_width:
        return _Fit()
    width, rows = max(by_width.items(), key=lambda item: len(item[1]))
    cells = [cell for row in rows for cell in row]
    kinds = list(map(kind_of, cells))
    headings = (split_line(text, delimiter) for text in top)
    return _Fit(
        share=1 if 2 * len(rows) > len(texts) else len(rows) / len(texts),
        tidy=delimiter != " " or 2 * sum(map(_holds_delimiter, rows)) < len(rows),
        clean=Kind.TEXT not in kinds,
        named=any(len(row) == width and not has_value(row) for row in headings),
        read=sum(len(c) + 1 for c, kind in zip(cells, kinds, strict=True) if kind is not Kind.TEXT),
        dated=Kind.DATE in kinds,
    )


def _holds_delimiter(row: list[str]) -> bool:
    """Of a line that was split at blanks. At its end, 10:00:00,5 is a time and a value."""
    padded = any(cell.endswith((",", ";", "|")) for cell in row)
    return padded or bool(re.search(r":\d\d,\d+$", row[-1]))


def _by_right_edge(line: str) -> dict[int, str]:
    """Footnote marks hang outside their column."""
    found = re.finditer(r"(\S+?)[*#]*(?!\S)", "" if "\t" in line else line)
    return {cell.end(1): cell[0] for cell in found}


def _right_edges(lines: list[str], layout: Layout) -> dict[int, int]:
    """Empty unless the lines are padded so that each column ends at one place."""
    full = [
        line for line in lines if len(cells := line.split()) == layout.width and layout.fits(cells)
    ]
    edges = {tuple(_by_right_edge(line)) for line in full}
    if len(edges) != 1 or not any("  " in line.strip() for line in full):
        return {}
    return {edge: index for index, edge in enumerate(edges.pop())}


def _header_rows(
    above: list[_Line], start: _Line, delimiter: str, layout: Layout
) -> list[list[str]]:
    """The rows over the data that name its columns, from the top down."""
    rows = [_names(line.text, delimiter, layout) for line in above]
    unbroken = rows.index(None) if None in rows else len(rows)
    # Units may be given for only some columns, between the names and the data.
    found = [
        row
        for i, row in enumerate(rows)
        if row and (i < unbroken or (not unbroken and names_a_time(row)))
    ]
    if above and not found and delimiter != " " and above[0].number == start.number - 1:
        cells = split_line(above[0].text, delimiter)
        if filled_width(cells) > 1 and not any(kind_of(cell) in VALUE_KINDS for cell in cells):
            raise InputError(
                f"line {above[0].number} names {filled_width(cells)} columns but line "
                f"{start.number} has {layout.width} cells; put quotes around numbers that hold "
                f"{quoted(delimiter)}, name every column, or start the line with # if it is a title"
            )
    return found[::-1]


def _names(line: str, delimiter: str, layout: Layout) -> list[str] | None:
    cells = split_line(line, delimiter)
    if delimiter != " ":
        return cells if len(cells) > layout.value_columns[-1] else None
    if line.startswith("|") and len(cells := split_line(line.strip()[1:-1], "|")) == layout.width:
        return cells
    with_units = re.findall(r"[^\s(\[]+(?: ?(?:\([^)]*\)|\[[^\]]*\]))?", line)
    wide_gaps = re.split(r"\s{2,}|\t", line.strip())
    spellings = [cells] if '"' in line else [with_units, cells, wide_gaps]
    for names in spellings:
        if len(names) == layout.width:
            return names
    for names in spellings:
        if len(names) == layout.width - 1 and Kind.CLOCK in layout.kinds[1:]:
            clock = layout.kinds.index(Kind.CLOCK)  # one name over a date and its time of day
            return [*names[:clock], "", *names[clock:]]
    if len(cells) == layout.width - 1 and (line.startswith('"') or month_number(cells[0])):
        return ["", *cells]  # R leaves row names unnamed, and tables of months their years
    if layout.value_columns[-1] < len(cells) < layout.width and names_a_time(cells):
        return cells  # remarks follow the named columns
    return None


def _commented_header(comments: list[str], delimiter: str, layout: Layout) -> list[list[str]]:
    """Names in the last comment line, as numpy.savetxt writes them, or over a line of units."""

    def names_in(text: str) -> list[str]:
        for separator in dict.fromkeys([delimiter, " "]):
            names = _names(text, separator, layout) or []
            plain = all(kind_of(n) not in VALUE_KINDS and n.lower() not in _PROSE for n in names)
            if len(names) == layout.width and plain and not names[0].endswith(":"):
                return [name.rstrip(",") for name in names]
        return []

    texts = [comment.lstrip("#%/ ") for comment in comments if any(map(str.isalpha, comment))]
    if not texts or texts[-1].startswith("```"):
        return []
    count = 2 if are_units(split_line(texts[-1], delimiter)) else 1
    return [names for text in texts[-count:] if (names := names_in(text))]
