"""A comparison as one HTML page that loads nothing and runs nothing. Every text is escaped."""

import base64
import html
import io
from collections.abc import Mapping, Sequence

from . import cells, compare, figures, standings
from .cells import Row
from .columns import COLUMNS, duration
from .compare import Comparison
from .environment import warnings_of_load
from .markup import one_line
from .tables import Grid, entry, who

_COLOURS = ("#b8bec6", "#e69f00", "#0072b2", "#cc79a7", "#009e73", "#56b4e9", "#d55e00")
_STAGES = dict(zip((f"{name}_seconds" for name in compare.TIMED_STAGES), _COLOURS, strict=True))
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2128; background: #fff; max-width: 66em;
  margin: 0 auto; padding: 1em 1.2em 3em; overflow-wrap: break-word }
h2 { border-top: 1px solid #d0d7de; padding-top: .8em; margin-top: 1.4em }
h3 { font-size: 1em; margin-bottom: .3em }
a { color: #0b5cad } img { max-width: 100% } summary { cursor: pointer; margin-top: .6em }
.wide { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2em .7em; text-align: right; border-bottom: 1px solid #e6e9ed }
td { white-space: nowrap } td:first-child { white-space: normal }
th:first-child, td:first-child, .words td { text-align: left; padding-left: 0 }
.words td { white-space: normal; padding-right: 1.2em; vertical-align: top }
.note { color: #57606a; font-size: .88em; margin: .3em 0 }
.beside { display: flex; flex-wrap: wrap; gap: 1.5em; align-items: flex-start }
.beside > div { flex: 1 1 20em }
.pattern { width: 220px; border: 1px solid #d0d7de; image-rendering: pixelated }
.bars { display: grid; grid-template-columns: auto 1fr auto; gap: .3em .8em; align-items: center }
.bar { display: flex; height: 1.1em; min-width: 2px }
.key { display: inline-block; white-space: nowrap; margin-right: 1em }
.key i { display: inline-block; width: .8em; height: .8em; margin-right: .3em }
"""


def render(
    compared: Sequence[Comparison], left_out: Mapping[str, str], environment: Mapping[str, str]
) -> str:
    subject = compared[0].name if len(compared) == 1 else f"{len(compared)} problems"
    title = f"Sparse solvers on {subject}"
    parts = [f"<h1>{_text(title)}</h1>"]
    busy = warnings_of_load([row for each in compared for row in each.rows])
    parts += [f"<p><strong>{_text(warning)}</strong></p>" for warning in busy]
    if len(compared) > 1:
        ranked = compare.standings_of(compared)
        meaning, png = "Dolan–Moré performance profile", io.BytesIO()
        parts += [
            f"<p><strong>{_text(compare.sentence(compare.recommend_for_all(ranked)))}</strong></p>",
            _grid(standings.grid("Summary", ranked)),
            _image(png.getvalue(), meaning) if figures.profile(meaning, ranked, png) else "",
            _grid(compare.overview(compared), linked=True),
        ]
    if left_out:
        parts += ["<h2>Left out</h2>", _pairs(left_out)]
    parts += [_section(number, each) for number, each in enumerate(compared)]
    parts += ["<h2>Environment</h2>", _pairs(environment)]
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    head = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{_text(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
    ]
    return "\n".join([*head, *parts, "</body>\n</html>\n"])


def _section(number: int, compared: Comparison) -> str:
    facts = "; ".join(f"{name}: {value}" for name, value in compare.described(compared))
    picture, bars = "", _bars(compare.solver_rows(compared.rows))
    if compared.pattern is not None:
        picture = _image(figures.pattern_png(compared.pattern), "Where its entries are", "pattern")
    return "\n".join(
        [
            f'<h2 id="problem-{number}">{_text(compared.name)}</h2>',
            _note(facts),
            f"<p>{_text(compare.sentence(compare.recommend(compared.rows)))}</p>",
            f'<div class="beside">{picture}<div>{bars}</div></div>',
            f"<details{' open' * (number == 0)}><summary>Times, sizes and errors</summary>",
            *map(_grid, compare.grids(compared.rows)),
            *map(_note, compare.remarks(compared.rows)),
            "</details>",
        ]
    )


def _bars(rows: Sequence[Row]) -> str:
    """A bar as long as each backend's time, divided into its stages."""
    longest = max(row.get("seconds", 0) for row in rows)
    shown = {name: colour for name, colour in _STAGES.items() if any(r.get(name) for r in rows)}
    lines = []
    for row in sorted(rows, key=lambda row: (row["status"] != cells.OK, row.get("seconds", 0))):
        bar = f'<span class="note">{_text(row["detail"])}</span>'
        if "seconds" in row:
            total = sum(row[name] for name in shown)
            stages = "".join(
                f'<span style="width:{row[name] / total:.2%};background:{colour}" '
                f'title="{COLUMNS[name].heading}: {duration(row[name])}"></span>'
                for name, colour in shown.items()
            )
            bar = f'<div class="bar" style="width:{row["seconds"] / longest:.2%}">{stages}</div>'
        lines.append(
            f"<span>{_text(who(row))}</span>{bar}<span>{_text(entry(row, 'seconds'))}</span>"
        )
    keys = "".join(
        f'<span class="key"><i style="background:{colour}"></i>{COLUMNS[name].heading}</span>'
        for name, colour in shown.items()
    )
    return f'<div class="bars">{"".join(lines)}</div><p class="note">{keys}</p>'


def _grid(grid: Grid, linked: bool = False) -> str:
    """With `linked`, each line leads to the section of its problem."""
    lines = ["".join(f"<th>{_text(text)}</th>" for text in grid.header)]
    for number, line in enumerate(grid.lines):
        first, *rest = map(_text, line)
        first = f'<a href="#problem-{number}">{first}</a>' if linked else first
        lines.append("".join(f"<td>{text}</td>" for text in (first, *rest)))
    table = "\n".join(f"<tr>{line}</tr>" for line in lines)
    notes = "".join(map(_note, grid.notes))
    return (
        f'<h3>{_text(grid.title)}</h3>\n<div class="wide"><table>\n{table}\n</table></div>{notes}'
    )


def _pairs(pairs: Mapping[str, str]) -> str:
    lines = (
        f"<tr><td>{_text(key)}</td><td>{_text(value)}</td></tr>" for key, value in pairs.items()
    )
    return f'<table class="words">{"".join(lines)}</table>'


def _image(png: bytes, meaning: str, kind: str = "figure") -> str:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return f'<img class="{kind}" alt="{meaning}" src="{source}">'


def _note(text: str) -> str:
    return f'<p class="note">{_text(text)}</p>'


def _text(text: str) -> str:
    return html.escape(one_line(text))
