"""Write predictions as a folder of Parquet files, completely or not at all."""

import contextlib
import dataclasses
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._observe.clock import wall_days
from .._parallel.caught import Caught
from .._storage.atomic import PathLike
from ..errors import InputError, SparseGPError
from . import tasks
from .pieces import Extent, Piece

# Readers of Parquet pass over it. It tells our own folders, which may be replaced, from all others.
_MARK = "_sparsegp_predictions"
_PART = re.compile(r"part-\d+\.parquet")


class TimeColumn(NamedTuple):
    """One type for all the files, as other readers take a folder's types from its first file."""

    dtype: np.dtype
    zone: str | None

    @classmethod
    def of(cls, extents: list[Extent]) -> "TimeColumn":
        zones = {extent.zone for extent in extents}
        dtype = np.result_type(*{extent.time_type for extent in extents})
        return cls(dtype, zones.pop() if len(zones) == 1 else "UTC")


def check_output_folder(path: PathLike, source: PathLike | None = None) -> Path:
    """The real path, if it is new, empty or earlier predictions, and lies clear of `source`."""
    name, target = os.fspath(path), Path(os.path.realpath(path))
    data = None if source is None else Path(os.path.realpath(source))
    if not name or "://" in name:
        problem = "give the path of a folder"
    elif data and (target.is_relative_to(data) or data.is_relative_to(target)):
        problem = "it would mix with the input; choose a folder elsewhere"
    elif not target.parent.is_dir():
        problem = f"the folder {os.fspath(target.parent)!r} does not exist; create it"
    elif target.exists() and not _is_replaceable(target):
        problem = "it holds something other than earlier predictions; name a new folder"
    elif not all(os.access(p, os.W_OK | os.X_OK) for p in (target.parent, target) if p.exists()):
        problem = "permission denied; choose another path"
    else:
        return target
    raise InputError(f"cannot write {name!r}: {problem}")


@contextlib.contextmanager
def atomic_parts(path: PathLike, count: int, source: PathLike | None) -> Iterator[list[Path]]:
    """Yield `count` paths to write. Their folder becomes `path` if the block succeeds."""
    target = check_output_folder(path, source)
    scratch = target.with_name(f".{secrets.token_hex(8)}.partial")
    earlier = scratch.with_suffix(".earlier")
    scratch.mkdir()
    try:
        (scratch / _MARK).touch()
        digits = max(5, len(str(count)))
        yield [scratch / f"part-{index:0{digits}}.parquet" for index in range(count)]
        check_output_folder(path, source)  # the work may have taken hours
        try:
            if target.exists():
                target.rename(earlier)
            scratch.rename(target)
        finally:
            if earlier.exists() and not target.exists():
                earlier.rename(target)
        shutil.rmtree(earlier, ignore_errors=True)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def write_part(
    piece: Piece,
    plan: tasks.Plan,
    around: tasks.Surroundings,
    question: tasks.Question,
    path: Path,
    times: TimeColumn,
) -> tuple[tasks.Prediction | None, Caught]:
    """As `tasks.predict` at every row, but the numbers go to `path`, the same in a second run.

    The question's offset says whether to add the rows' own. A row that lacks a column gets NaN.
    """
    import pyarrow as pa
    import pyarrow.parquet as pq

    if not path.parent.is_dir():
        raise SparseGPError(
            f"a worker cannot see {os.fspath(path.parent.parent)!r}; "
            "write to a file system that all the machines share"
        )
    query, include_noise, with_offset = question
    needed = (piece.covariates if query.has_mean else None, piece.offset if with_offset else None)
    finite = [np.isfinite(own).reshape(len(own), -1).all(1) for own in needed if own is not None]
    rows = np.all(finite, axis=0) if finite else slice(None)
    at = piece.take(rows)
    t, offset = wall_days(at.t, plan.model.clock), at.offset if with_offset else None
    query = dataclasses.replace(
        query, t=t, series=at.series, covariates=at.covariates, location=at.location
    )
    question = tasks.Question(query, include_noise, 0.0 if offset is None else offset)
    prediction, caught = tasks.predict(piece, plan, around, question)
    if prediction is None:
        return None, caught
    mean, variance, doubtful = prediction
    if len(t) < len(piece.t):
        mean, variance = np.full((2, len(piece.t)), np.nan)
        mean[rows], variance[rows] = prediction[:2]
    time = pa.array(piece.given_times.astype(times.dtype, copy=False))
    if times.zone and pa.types.is_timestamp(time.type):
        time = time.cast(pa.timestamp(time.type.unit, times.zone))
    table = pa.table({"time": time, "mean": mean, "variance": variance, "std": np.sqrt(variance)})
    if piece.series is not None:
        table = table.append_column("series", pa.array(piece.series.names).take(piece.series.codes))
    for axis, column in enumerate(() if piece.location is None else np.asarray(piece.location).T):
        table = table.append_column(f"location{axis}", pa.array(column))
    with path.open("wb") as file:
        pq.write_table(table, file, use_dictionary=False, compression="none")
        file.flush()
        os.fsync(file.fileno())
    return tasks.Prediction(np.empty(0), np.empty(0), doubtful), caught


def require_written(paths: list[Path], rows: int) -> None:
    """The files that this process sees must hold every row."""
    import pyarrow.parquet as pq

    written = sum(pq.read_metadata(path).num_rows for path in paths if path.exists())
    if written != rows:
        raise SparseGPError(
            f"the data has {rows:,} rows, but the files of predictions hold {written:,}; "
            "write to a file system that all the machines share"
        )


def _is_replaceable(target: Path) -> bool:
    if not target.is_dir():
        return False
    names = set(os.listdir(target))
    return not names or (_MARK in names and all(map(_PART.fullmatch, names - {_MARK})))
