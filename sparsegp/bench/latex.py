"""Grids as LaTeX tables that need no package. Whatever a user wrote stays text."""

import re
import statistics
from collections.abc import Sequence

from .columns import UNITS, number, unit_for
from .markup import one_line
from .tables import Grid

_ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # \\ would take them as its options
    **{"≥": r"$\geq$", "≤": r"$\leq$", "×": r"$\times$", "⊗": r"$\otimes$", "−": "$-$"},
    **{"µ": r"$\mu$", "Δ": r"$\Delta$", "ℓ": r"$\ell$", "ε": r"$\epsilon$", "⁻": "$^{-}$"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "†": r"\dag{}",
    "–": "--",
}
_DURATION = re.compile(rf"(?<![\w.,])(\d[\d,.]*(?:e-\d+)?) ({'|'.join(UNITS)})\b")
# Up to the decimal point, which a name and a colon may precede; and the rest.
_NUMBER = re.compile(
    r"((?:.+: )?-?\d[\d,]*)((?:\.\d+)?(?:e[-+]\d+)?[%×]?(?: †| of \d+)?(?: \(.*\))?)"
)
_LONGEST_LINE = 40  # characters of a cell; longer ones are wrapped
_LINES_ON_A_PAGE = 36


def text(given: str) -> str:
    return "".join(_ESCAPES.get(character, character) for character in one_line(given))


def table(grid: Grid) -> str:
    """One float, or several if it is long. With graphicx loaded, a wide one shrinks to fit."""
    columns = [_column(*each) for each in zip(grid.header, *grid.lines, strict=True)]
    header, *lines = (
        " & ".join(line) + r" \\" for line in zip(*(c[1] for c in columns), strict=True)
    )
    floats = []
    for first in range(0, max(len(lines), 1), _LINES_ON_A_PAGE):
        caption = (
            f"{grid.title}, continued." if first else " ".join([f"{grid.title}.", *grid.notes])
        )
        floats += [
            r"\begin{table}[!htbp]\centering\small\providecommand{\resizebox}[3]{#3}",
            rf"\caption{{{text(caption)}}}\smallskip",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{''.join(kind for kind, _ in columns)}}}",
            rf"\hline {header} \hline",
            *lines[first : first + _LINES_ON_A_PAGE],
            r"\hline\end{tabular}}\end{table}",
        ]
    return "\n".join(floats)


def _column(heading: str, *given: str) -> tuple[str, list[str]]:
    """Its type for `tabular`, and its cells under the heading."""
    heading, cells = _in_one_unit(heading, given)
    numbers = [_NUMBER.fullmatch(cell) for cell in cells]
    is_long = any(len(cell) > _LONGEST_LINE for cell in cells if not _NUMBER.fullmatch(cell))
    if is_long or not any(numbers):
        return "p{22em}" if is_long else "l", [text(cell) for cell in (heading, *cells)]
    # Each number's tail hangs into the room of the longest, which aligns the decimal points.
    room = text(max((found[2] for found in numbers if found), key=len))
    return "r", [text(heading)] + [
        rf"{text(found[1])}\rlap{{{_tail(found[2])}}}\hphantom{{{room}}}" if found else text(cell)
        for found, cell in zip(numbers, cells, strict=True)
    ]


def _tail(rest: str) -> str:
    return " " * rest.startswith(" ") + text(rest)


def _in_one_unit(heading: str, cells: Sequence[str]) -> tuple[str, Sequence[str]]:
    def seconds(found: re.Match[str]) -> float:
        return float(found[1].replace(",", "")) * UNITS[found[2]]

    times = [seconds(found) for cell in cells for found in _DURATION.finditer(cell)]
    if not times:
        return heading, cells
    unit = unit_for(statistics.median_low(times))

    def convert(found: re.Match[str]) -> str:
        return number(seconds(found) / UNITS[unit])

    return f"{heading} ({unit})", [_DURATION.sub(convert, cell) for cell in cells]
