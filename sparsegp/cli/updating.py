"""The work of `sparsegp update`, on one model or on each of a panel's."""

import argparse
import contextlib
import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparsegp import FitResult
from sparsegp._data.arrays import Array
from sparsegp._forecasting.tracks import tracks_of
from sparsegp._inference.scores import threshold_among
from sparsegp.errors import InputError
from sparsegp.io import CellError, Series, on_axis, read_groups, read_series
from sparsegp.io.about import About, keywords_of
from sparsegp.many import saved
from sparsegp.many.groups import Group
from sparsegp.many.rows import FAILED, Recipe, Row, warn_of

from . import console, destinations, events, options, outputs, panel, places, reading, setup
from .destinations import Written
from .summary import Report
from .summary_text import outlier_rows, prediction_lines
from .targets import choose_targets, spare_rows

_LEAST_THRESHOLD = 3.0  # or a monitor that gets one row at a time would cry wolf once in 20
_ALERTS_SHOWN = 20


@dataclass(frozen=True)
class _Scored:
    """New rows, as the rows before them in time predict them."""

    rows: Series
    expected: Array
    scores: Array
    repeats: int  # of rows that the model had already, value and all


def run(args: argparse.Namespace) -> None:
    destinations.check(args, inputs=[args.data], replaceable=[args.model])
    found, written = saved.read(args.model), Written()
    if isinstance(found, saved.SavedPanel):
        report = _update_panel(args, found, written)
    else:
        report = _update_one(args, found, written)
    report |= written.report
    if args.json:
        console.print_json(report)
    else:
        console.show(_as_text(report), args)
    if not args.out:
        console.note("nothing was saved; --out names the new model's file")
    written.raise_failures()


def _update_one(args: argparse.Namespace, old: FitResult, written: Written) -> Report:
    options.refuse(args, ["workers", "scheduler"], "is for a panel, and this is one model")
    about = reading.about_of(args, old.metadata, old.data.calendar)
    about = reading.with_places(about, old.data)
    places.check_flags(args, old.data)
    how = replace(reading.options_for(args, old.metadata, about), label=None)
    rows = _on_axis(read_series(args.data, how, about.covariates), about)
    with console.progress(f"Adding {len(rows):,} rows"):
        old = reading.with_solver(old, options.solver_changes(args))
        result, scored = _updated(old, rows, args.refit)
    targets = choose_targets(args, result.data, about, spare_rows(args, rows)[0])
    if args.out:
        with written.attempt("model", args.out):
            result.save(args.out)
    outputs.write(args, result, targets, written)
    fit = {"log_likelihood": result.log_likelihood, "parameters": dict(result.model.parameters)}
    return {"n": result.n} | fit | _describe(args, rows, [(scored, {})])


def _update_panel(args: argparse.Namespace, old: saved.SavedPanel, written: Written) -> Report:
    """A series that fails keeps its old model."""
    panel.settle_flags(args)
    with contextlib.ExitStack() as stack:
        series, groups = panel.of_saved(args, stack, old)
        how = reading.options_for(args, old.metadata, series.about)
        rows, columns = read_groups(args.data, how, series.about.covariates)
        rows = _on_axis(rows, series.about)
        keys = {label: panel.key_of(own) for label, own in panel.cells_of(rows, columns).items()}
        new = {keys[label]: own for label, own in panel.split(_bare(rows), rows.labels).items()}
        for label, key in keys.items():
            if key not in groups:
                series.cells[key] = panel.cells_of(rows, [label])[label]
                groups[key] = Group(key, problem="the panel has no such series; fit it first")
            elif isinstance(columns[label], CellError):
                groups[key] = Group(key, problem=str(columns[label]))
        groups = {key: own._replace(extra=(own.extra, new.get(key))) for key, own in groups.items()}
        spare = {keys[label]: own for label, own in panel.spare_by_label(args, rows).items()}
        obtain = functools.partial(
            _update_series, args.model, options.solver_changes(args), args.refit
        )
        done = series.run("Updating", obtain, groups, spare)
    if all(row.status == FAILED for row in done if row.label in new):
        first = next(row for row in done if row.label in new)
        raise InputError(f"no series could be updated. The first, {first.label!r}: {first.reason}")
    warn_of(done)
    if args.out:
        models = {series.cells[row.label]: row.result.document for row in done if row.result}
        with written.attempt("models", args.out):
            old._replace(series={**old.series, **models}).save(args.out)
    series.write(done, written)
    owners = {row.label: dict(zip(old.by, series.cells[row.label], strict=True)) for row in done}
    scored = [(row.found, {"by": owners[row.label]}) for row in done if row.result and row.found]
    failed = [{"by": owners[r.label], "reason": r.reason} for r in done if r.status == FAILED]
    totals = {"n": sum(row.n for row in done), "statuses": panel.statuses_of(done)}
    return totals | {"failed": failed} | _describe(args, rows, scored)


def _bare(rows: Series) -> Series:
    """Without what would travel to a worker with each series, and grows with their number."""
    return replace(rows, label_cells={})


def _update_series(
    name: str, solver: dict[str, Any], refit: bool, _: Recipe, group: Group, row: Row
) -> FitResult:
    document, rows = group.extra.given
    result = reading.with_solver(saved.result_of(document, name), solver | {"threads": 1})
    if rows is not None:
        result, row.found = _updated(result, rows, refit)
    row.n = result.n
    return result


def _on_axis(rows: Series, about: About) -> Series:
    """With times as the fit counted them."""
    notes = list(rows.notes)
    changes: dict[str, Any] = {
        name: replace(part, t=on_axis(part.t, rows.axis, about.axis, []), axis=about.axis)
        for name in ("unobserved", "later")
        if (part := getattr(rows, name)) is not None
    }
    try:
        t = on_axis(rows.t, rows.axis, about.axis, notes)
    except InputError as error:
        raise InputError(f"the new rows' file {error}") from None
    return setup.noted(replace(rows, t=t, axis=about.axis, notes=tuple(notes), **changes))


def _updated(old: FitResult, rows: Series, refit: bool) -> tuple[FitResult, _Scored]:
    """The scores are under the old parameters, which have seen none of the new rows."""
    _check(old, rows)
    given = old.data.own_times(rows.t), rows.y, rows.yerr
    more = keywords_of(rows)
    for role in ("exposure", "offset", "trials"):  # a fit in Python may have had one for all
        known = getattr(old.data.usable, role)
        if role not in more and known is not None and not np.ptp(known):
            more[role] = known[0]
    result, count = old.update(*given, **more), len(rows)
    expected, _ = result.posterior.one_step_ahead()
    scores = result.posterior.one_step_ahead_scores()
    scored = _Scored(rows, expected[-count:], scores[-count:], _repeats(old, rows))
    return (old.update(*given, **more, refit=True) if refit else result), scored


def _check(old: FitResult, rows: Series) -> None:
    if old.data.yerr is not None and rows.yerr is None:
        raise InputError("the model's values have errors; name the new rows' with --error")
    setup.check_values(old.model.likelihood, old.model.transform, rows)


def _repeats(old: FitResult, rows: Series) -> int:
    early = np.flatnonzero(rows.t <= old.data.extent[1])
    if not len(early):
        return 0
    new = rows.take(early)
    keys, known = new.t + 1j * new.y, old.data.t + 1j * old.data.y
    return sum(int(np.isin(keys[own], known[had]).sum()) for own, had in tracks_of(new, old.data))


def _describe(
    args: argparse.Namespace, rows: Series, scored: list[tuple[_Scored, Report]]
) -> Report:
    """Each series' scored rows come with what its alerts should say of it."""
    added = sum(len(own.rows) for own, _ in scored)
    threshold = args.threshold or max(_LEAST_THRESHOLD, threshold_among(added))
    alerts = []
    for own, owner in scored:
        far = np.flatnonzero(np.abs(own.scores) > threshold)
        described = zip(events.describe_rows(own.rows, far, own.scores), far, strict=True)
        alerts += [alert | {"expected": float(own.expected[i])} | owner for alert, i in described]
    if repeats := sum(own.repeats for own, _ in scored):
        console.note(
            f"{repeats:,} of the new rows have the time and value of one that the model had, and "
            "now count twice; --since leaves old rows out"
        )
    alerts.sort(key=lambda alert: -abs(alert["score"]))
    counts = {"added": added, "skipped": rows.skipped, "refit": args.refit, "threshold": threshold}
    return counts | {"alert_count": len(alerts), "alerts": alerts[: events.MOST_LISTED]}


def _as_text(report: Report) -> str:
    reasons = "".join(
        f"; {count:,} skipped, with {why}" for why, count in report["skipped"].items()
    )
    rows = [
        ["Rows", f"{report['added']:,} added, {report['n']:,} in all{reasons}"],
        *([["Panel", panel.tally(report["statuses"])]] if "statuses" in report else []),
        ["Parameters", "estimated again" if report["refit"] else "as they were"],
        *outlier_rows("Alerts", report["alert_count"], report["alerts"], _ALERTS_SHOWN),
        ["Threshold", f"{report['threshold']:.3g} std from what the earlier rows predict"],
    ]
    files = [console.printable(f"Wrote the {k} to {v}") for k, v in report["files"].items()]
    sections = console.table(rows), prediction_lines(report), files
    return "\n\n".join("\n".join(lines) for lines in sections if lines)
