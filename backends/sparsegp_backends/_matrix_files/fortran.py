"""Fortran formats such as (1P,4E20.12) or (1X,3(1PD24.16,2X)): where a line's numbers stand."""

import re
from typing import NamedTuple

Span = tuple[int, int]  # of a number in its line

_ITEM = re.compile(
    rb"(?P<scale>[-+]?\d{1,2})P|(?P<gap>\d{0,3})X|TR(?P<tab>\d{1,3})|(?P<repeat>[1-9]\d{0,3})?"
    rb"(?:(?P<open>\()|(?P<kind>ES|EN|[IEDFG])(?P<width>[1-9]\d{0,2})"
    rb"(?:\.(?P<decimals>\d{1,2})(?:E\d)?)?)|(?P<close>\))|,|:|BN|S[PS]?"
)
_MOST_ITEMS = 10_000  # in a line; nested repeats could otherwise fill the memory


class Format(NamedTuple):
    kind: bytes  # I, E, D, F, G, ES or EN
    decimals: int
    scale: int
    first: list[Span]  # on the first line
    later: list[Span]  # on the others, for which Fortran goes back only to the last group


def split(line: bytes) -> list[bytes]:
    """The formats in a line, without blanks."""
    found, depth, start, line = [], 0, 0, line.upper().replace(b" ", b"")
    for bracket in re.finditer(rb"[()]", line):
        start = start if depth else bracket.start()
        depth += 1 if bracket[0] == b"(" else -1
        if not depth:
            found.append(line[start : bracket.end()])
    return found


def parse(written: bytes) -> Format | None:
    """None unless it has only numbers of one kind, and blanks."""
    items = list(_ITEM.finditer(written))
    if sum(len(item[0]) for item in items) != len(written) or not written.startswith(b"("):
        return None
    groups: list[tuple[int, list[int]]] = []  # the open ones: repeats, and widths, a gap's negative
    kinds, scale, restart = set(), 0, 0
    for item in items[:-1]:
        repeat, widths = int(item["repeat"] or 1), list[int]()
        if item["open"]:
            restart = len(groups[0][1]) if len(groups) == 1 else restart
            groups.append((repeat, []))
        elif item["close"]:
            repeat, widths = groups.pop()
        elif item["kind"]:
            kinds.add((item["kind"], int(item["decimals"] or 0), scale))
            widths = [int(item["width"])]
        elif item["scale"]:
            scale = int(item["scale"])
        elif item["tab"] or item["gap"] is not None:
            widths = [-int(item["tab"] or item["gap"] or 1)]
        if repeat * len(widths) > _MOST_ITEMS:
            return None
        groups[-1][1].extend(widths * repeat)
    first, later = _spans(groups[0][1]), _spans(groups[0][1][restart:])
    return Format(*kinds.pop(), first, later) if len(kinds) == 1 and later else None


def _spans(widths: list[int]) -> list[Span]:
    spans, at = [], 0
    for width in widths:
        if width > 0:
            spans.append((at, at + width))
        at += abs(width)
    return spans
