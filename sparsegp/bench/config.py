"""Reads a TOML config into cells and views, and refuses whatever would only fail later."""

import collections
import dataclasses
import difflib
import itertools
import math
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sparsegp.errors import InputError

from . import matrices, problems, survey
from .cells import FORMS, MATRIX_TASKS, SETTINGS, Cell
from .columns import COLUMNS
from .engines import engine_names, ordering_names
from .tasks import TASKS
from .views import VIEWS, View

MAX_CELLS = 100_000
_MAY_BE_ZERO = ("n", "block", "segments", "budget", "hopeless")
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}
_QUICK_EFFORT = {"repeats": 2, "budget": 0.1}
_COLUMN_KEYS = ("by", "across", "show", "panels")


@dataclass(frozen=True)
class Config:
    title: str
    about: str
    cells: list[Cell]
    views: list[View]
    quick: bool


def load(path: Path, quick: bool = False, data: str | None = None) -> Config:
    """`data` replaces the setting of that name wherever a cell reads a file."""
    try:
        document = tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read the config {str(path)!r}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path} is not a TOML file in UTF-8: {error}") from None
    try:
        return _config(document, path, quick, data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _config(document: dict[str, Any], path: Path, quick: bool, data: str | None) -> Config:
    _require_keys(document, ("title", "about", "kernels", "defaults", "sweep", *VIEWS), "the top")
    labels = _table(document, "kernels")
    for label, text in labels.items():
        _typed(text, str, f"{label} in [kernels]")
    defaults = _settings(_table(document, "defaults"), "[defaults]", quick)
    sweeps = _tables(document, "sweep")
    if not sweeps:
        raise InputError("there is nothing to run; add a [[sweep]] with a task and engines")
    cells: list[Cell] = []
    for number, sweep in enumerate(sweeps, 1):
        name = _typed(sweep.get("name", str(number)), str, f"name in [[sweep]] {number}")
        settings = defaults | _settings(sweep, f"[[sweep]] {name}", quick, "name")
        if len(cells) + math.prod(map(len, settings.values())) > MAX_CELLS:
            raise InputError(f"there are more than {MAX_CELLS:,} cells; shorten the lists")
        names = [key for key in SETTINGS if key in settings]
        for values in itertools.product(*(settings[key] for key in names)):
            cell = Cell(sweep=name, **dict(zip(names, values, strict=True)))
            if cell.matrix == "folder":
                files = _files(cell, path.parent, data)
                each = cell.replace(matrix="file")
                cells += [_resolved(each, labels, path.parent, str(file)) for file in files]
            else:
                cells.append(_resolved(cell, labels, path.parent, data))
    if not cells:
        raise InputError(
            "there is nothing to run; set data to a folder of matrices, or give --data"
        )
    if data and not any(cell.data for cell in cells):
        raise InputError('--data has no use here: no sweep has series = "co2" or reads a "file"')
    for kernel in dict.fromkeys(cell.kernel for cell in cells):
        _require_kernel(kernel, labels)
    if quick:
        cells = [_hurried(cell) for cell in cells]
    sweep_names = list(dict.fromkeys(cell.sweep for cell in cells))
    views = [
        _view(kind, table, f"[[{kind}]] {number}", sweep_names)
        for kind in VIEWS
        for number, table in enumerate(_tables(document, kind), 1)
    ]
    title = _typed(document.get("title", path.stem), str, "title")
    about = _typed(document.get("about", ""), str, "about")
    return Config(title, about, list(dict.fromkeys(cells)), views, quick)


def _settings(table: dict[str, Any], place: str, quick: bool, *also: str) -> dict[str, list[Any]]:
    """Each setting's list of values. Those for a quick run are checked on every run."""
    _require_keys(table, (*also, *SETTINGS, "quick"), place)
    hurried = _table(table, "quick")
    _require_keys(hurried, SETTINGS, f"quick of {place}")
    full, short = (
        {key: _values(key, value, place) for key, value in part.items() if key in SETTINGS}
        for part in (table, hurried)
    )
    return full | short if quick else full


def _values(key: str, given: Any, place: str) -> list[Any]:
    what, kind = f"{key} in {place}", type(SETTINGS[key])
    values = [_typed(value, kind, what) for value in _listed(given, what)]
    for value in values:
        _require_choice(key, value, what)
        if kind in (int, float) and (value < 0 or (value == 0 and key not in _MAY_BE_ZERO)):
            raise InputError(f"{what} must be positive, not {value!r}")
    return sorted(values) if key == "n" else values  # a time-out then spares the larger ones


def _require_choice(key: str, value: Any, what: str) -> None:
    choices: dict[str, Collection[str]] = {
        "task": TASKS,
        "engine": engine_names(),
        "reference": engine_names(),
        "form": FORMS,
        "series": problems.SERIES,
        "matrix": matrices.MATRICES,
        "kind": survey.KINDS,
        "ordering": ordering_names(),
        "isa": ("best", "portable", "avx2", "avx512"),
    }
    if key in choices and value not in choices[key]:
        raise InputError(f"{what} cannot be {value!r}{_suggestion(str(value), choices[key])}")


def _files(cell: Cell, folder: Path, data: str | None) -> list[Path]:
    """A sweep over a folder has no cells until one is given."""
    if not (data or cell.data):
        return []
    source = Path(data) if data else folder / cell.data
    if not source.is_dir():
        raise InputError(f"[[sweep]] {cell.sweep} reads a folder, and {str(source)!r} is none")
    files = matrices.files_in(source)
    name, count = collections.Counter(file.name for file in files).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} files in {str(source)!r} are called {name!r}; rename them")
    return files


def _resolved(cell: Cell, labels: Mapping[str, str], folder: Path, data: str | None) -> Cell:
    if cell.matrix != "model" and cell.task not in MATRIX_TASKS:
        tasks = " or ".join(MATRIX_TASKS)
        raise InputError(f"matrix = {cell.matrix!r} goes with the task {tasks}, not {cell.task}")
    if cell.ordering != "auto" and cell.task not in MATRIX_TASKS:
        raise InputError(f"ordering goes with the tasks on a matrix, not with {cell.task}")
    if cell.kernel in labels:
        cell = cell.replace(label=cell.kernel, kernel=labels[cell.kernel])
    needs_file = "file" in (cell.series, cell.matrix)
    if not (needs_file or cell.series == "co2"):
        if cell.data:
            raise InputError(f'[[sweep]] {cell.sweep} has data; set series or matrix to "file"')
        return cell
    if not (data or cell.data):
        if needs_file:
            raise InputError(f"[[sweep]] {cell.sweep} reads a file; set data, or give --data")
        return cell
    source = Path(data) if data else folder / cell.data
    if not source.is_file():
        raise InputError(f"the data file {str(source)!r} does not exist")
    return cell.replace(data=str(source.resolve()))


def _require_kernel(text: str, labels: Collection[str]) -> None:
    try:
        problems.kernel_of(text)
    except InputError as error:
        named = f". Names in [kernels]: {', '.join(labels)}" if labels else ""
        raise InputError(f"kernel {text!r}: {error}{named}") from None


def _hurried(cell: Cell) -> Cell:
    return cell.replace(**{k: min(getattr(cell, k), most) for k, most in _QUICK_EFFORT.items()})


def _view(kind: str, table: dict[str, Any], place: str, sweeps: list[str]) -> View:
    fields = {field.name: field for field in dataclasses.fields(VIEWS[kind])}
    _require_keys(table, fields, place)
    for name, field in fields.items():
        if name not in table and field.default is field.default_factory:  # it has neither
            raise InputError(f"{place} needs the key {name}")
    options: dict[str, Any] = {}
    for key, given in table.items():
        what = f"{key} in {place}"
        if key in ("where", "of", "over"):
            options[key] = _filter(_table(table, key), what, sweeps)
        elif key in _COLUMN_KEYS:
            measured = key == "show" and kind != "table"
            options[key] = [_column(name, what, measured) for name in _listed(given, what)]
        elif key in ("x", "value"):
            options[key] = _column(given, what, numeric=True)
        else:
            options[key] = _typed(given, str if key == "title" else type(fields[key].default), what)
    if options.get("count_inaccurate") and (options.get("at_most") or not options.get("over")):
        raise InputError(f"count_inaccurate in {place} needs over, and cannot go with at_most")
    return VIEWS[kind](**options)


def _filter(table: dict[str, Any], what: str, sweeps: list[str]) -> dict[str, list[Any]]:
    _require_keys(table, COLUMNS, what)
    passing = {name: _listed(given, what) for name, given in table.items()}
    for name, values in passing.items():
        for value in values:
            if name != "reference":
                _require_choice(name, value, f"{name} of {what}")
            if name == "sweep" and value not in sweeps:
                raise InputError(f"{what} names no sweep: {value!r}{_suggestion(value, sweeps)}")
    return passing


def _column(name: Any, what: str, numeric: bool) -> str:
    valid = [key for key, column in COLUMNS.items() if column.numeric or not numeric]
    if name not in valid:
        raise InputError(f"{what} cannot be {name!r}{_suggestion(name, valid)}")
    return name


def _typed(value: Any, kind: type, what: str) -> Any:
    is_number = type(value) is int or (type(value) is float and math.isfinite(value))
    if is_number and (kind is float or (kind is int and value == int(value))):
        return kind(value)
    if kind in (str, bool) and type(value) is kind:
        return value
    raise InputError(f"{what} must be {_KINDS[kind]}, not {value!r}")


def _listed(given: Any, what: str) -> list[Any]:
    if given == []:
        raise InputError(f"{what} is an empty list; give a value, or leave the key out")
    return given if isinstance(given, list) else [given]


def _table(document: dict[str, Any], key: str) -> dict[str, Any]:
    table = document.get(key, {})
    if not isinstance(table, dict):
        raise InputError(f"{key} must be a table, as in [{key}] or {key} = {{ name = value }}")
    return table


def _tables(document: dict[str, Any], key: str) -> list[dict[str, Any]]:
    tables = document.get(key, [])
    if not (isinstance(tables, list) and all(isinstance(table, dict) for table in tables)):
        raise InputError(f"write each {key} under a heading with double brackets: [[{key}]]")
    return tables


def _require_keys(table: Mapping[str, Any], valid: Collection[str], place: str) -> None:
    for key in table:
        if key not in valid:
            raise InputError(f"unknown key {key!r} at {place}{_suggestion(key, valid)}")


def _suggestion(given: Any, valid: Collection[str]) -> str:
    close = difflib.get_close_matches(str(given), list(valid), 1)
    return f"{f'; did you mean {close[0]!r}?' if close else '.'} Valid: {', '.join(valid)}"
