"""A series in pieces, streamed through this process, against the series whole."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from partitions import (
    AWKWARD_CUTS,
    COLUMNS,
    as_dask,
    as_folder,
    assert_close,
    assert_same_answers,
    cut,
    draw_frame,
)
from sparsegp import SpInGP, distributed
from sparsegp.distributed import PartitionedSeries, output
from sparsegp.distributed.folder import Chunk
from sparsegp.errors import AccuracyWarning, InputError, NumericalError, SparseGPError

KERNELS = [
    "Matern32(lengthscale=2)",
    "Matern52(lengthscale=200)",
    "RBF(lengthscale=3)",
    "Constant(variance=2) + Cosine(period=7)",
    "Periodic(period=7) + Matern12(lengthscale=4)",
    "QuasiPeriodic(period=7, decay=300) + SHO(period=3, quality=100)",
    "Linear(variance=0.01, origin=0) + Wiener(origin=0)",
    "IntegratedWiener(variance=0.01, origin=0)",
]
GP = SpInGP(KERNELS[0], 0.1)
FRAME = draw_frame(GP)


@pytest.fixture
def folder(tmp_path):
    return as_folder(cut(FRAME, AWKWARD_CUTS), tmp_path / "data")


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("error", [None, "e"])
def test_awkward_partitions_give_the_answers_of_one_process(kernel, error, tmp_path):
    gp = SpInGP(kernel, 0.1, mean=0.5)
    frame = draw_frame(gp)
    folder = as_folder(cut(frame, AWKWARD_CUTS), tmp_path / "data")
    with PartitionedSeries(folder, **COLUMNS, error=error) as series:
        assert (series.n, series.rows, len(series.extents)) == (840, 900, 7)
        assert_same_answers(series, gp, frame, error and frame.e)


@given(st.lists(st.integers(0, 900), max_size=10), st.sampled_from(KERNELS), st.integers(0, 99))
def test_any_partitioning(cuts, kernel, seed):
    gp = SpInGP(kernel, 0.1)
    frame = draw_frame(gp, seed=seed)
    with tempfile.TemporaryDirectory() as scratch:
        folder = as_folder(cut(frame, sorted(cuts), seed), Path(scratch, "data"))
        assert_same_answers(PartitionedSeries(folder, **COLUMNS), gp, frame)


def test_large_values_on_a_kernel_that_never_forgets_keep_their_digits(tmp_path):
    gp = SpInGP("Constant(variance=1e6) + Matern12(variance=0.01, lengthscale=2)", 0.01)
    frame = draw_frame(gp, offset=1e5)
    folder = as_folder(cut(frame, AWKWARD_CUTS), tmp_path / "data")
    expected = gp.log_likelihood(frame.t, frame.y)
    assert_close(distributed.log_likelihood(gp, folder, **COLUMNS), expected)


def test_a_variance_ahead_of_precise_data_is_mended_as_in_one_process(tmp_path):
    gp = SpInGP("Constant(variance=1e6) + Matern32(lengthscale=2)", 0.1)
    frame = draw_frame(gp)
    frame.loc[:20, "y"] = np.nan
    folder = as_folder(cut(frame, [5, 22, 23, 400]), tmp_path / "data")
    expected = gp.condition(frame.t, frame.y).predict(frame.t[:21])[1]
    assert_close(distributed.predict(gp, folder, frame.t[:21], **COLUMNS)[1], expected)
    written = pd.read_parquet(distributed.smooth(gp, folder, tmp_path / "out", **COLUMNS))
    assert_close(written.variance[:21], expected)


def test_lost_digits_are_reported(folder):
    with pytest.warns(AccuracyWarning, match="correct digits"):
        distributed.log_likelihood(SpInGP("Constant(variance=1e9)", 0.1), folder, **COLUMNS)
    with pytest.raises(NumericalError, match="no trustworthy digits"):
        distributed.log_likelihood(SpInGP("Constant(variance=1e18)", 0.1), folder, **COLUMNS)


@pytest.mark.parametrize(
    "options", [{"include_noise": True}, {"component": 1}, {"derivative": 1}], ids=str
)
def test_the_options_of_predict(options, folder):
    gp, times = SpInGP("Matern32(lengthscale=2) + Cosine(period=9)", 0.1, mean=3), [50, 0, 99, 21]
    expected = gp.condition(FRAME.t, FRAME.y).predict(times, **options)
    assert_close(distributed.predict(gp, folder, times, **COLUMNS, **options), expected)


@pytest.mark.parametrize("kernel", ["Matern32()", "Matern12() + Matern52() + Cosine()"])
def test_a_fit_starts_where_it_does_in_one_process(kernel, tmp_path):
    frame = draw_frame(SpInGP("Matern32(lengthscale=30) + Cosine(period=11)", 0.1), 50_000)
    folder = as_folder(cut(frame, [*AWKWARD_CUTS, 31_000]), tmp_path / "data")
    gp = SpInGP(kernel, mean=np.sin)
    found = PartitionedSeries(folder, **COLUMNS, error="e").initialized(gp).parameters
    present = frame.dropna().sort_values("t", kind="stable")
    expected = gp.initialized(present.t, present.y, present.e).parameters
    assert found == pytest.approx(expected, rel=1e-3)  # the order of equal times may differ
    ordered = as_folder([frame[:300], frame[300:31_000], frame[31_000:]], tmp_path / "ordered")
    found = PartitionedSeries(ordered, **COLUMNS, error="e").initialized(gp).parameters
    assert found == pytest.approx(expected, rel=1e-12)


def test_priors_pull_a_fit_as_they_do_in_one_process(folder):
    options = {"priors": {"matern32.lengthscale": "LogNormal(9, 0.05)"}, "explore": False}
    found = distributed.fit(GP, folder, **COLUMNS, **options)
    assert found.parameters == pytest.approx(GP.fit(FRAME.t, FRAME.y, **options).parameters)
    assert found.parameters["matern32.lengthscale"] > 6


def test_smoothing_writes_every_row_with_its_own_kind_of_time(tmp_path):
    stamps = pd.Timestamp("2024-03-01", tz="Europe/Paris") + pd.to_timedelta(FRAME.t, unit="D")
    frame = FRAME.assign(t=stamps)
    expected = GP.condition(frame.t, frame.y).predict(frame.t)
    parts = cut(frame, AWKWARD_CUTS)
    for data in (as_folder(parts, tmp_path / "data"), as_dask(parts), frame):
        written = pd.read_parquet(distributed.smooth(GP, data, tmp_path / "out", **COLUMNS))
        assert written.time.tolist() == stamps.tolist()
        assert str(written.time.dt.tz) == "Europe/Paris"
        assert_close([written["mean"], written.variance], expected)
        assert_close(written["std"] ** 2, expected[1])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data", "out"]


def test_a_failed_write_leaves_the_earlier_predictions(folder, tmp_path, monkeypatch):
    out = distributed.smooth(GP, folder, tmp_path / "out", **COLUMNS)
    before = pd.read_parquet(out)

    def full_disk(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(output.os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        distributed.smooth(GP.replace(mean=5), folder, out, **COLUMNS)
    assert pd.read_parquet(out).equals(before)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data", "out"]


def test_predictions_never_replace_other_files(folder, tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "part-00000.parquet").touch()
    for out in (folder, folder / "inner", tmp_path, tmp_path / "mine", tmp_path / "no" / "out"):
        with pytest.raises(InputError, match="cannot write"):
            distributed.smooth(GP, folder, out, **COLUMNS)


@pytest.mark.parametrize("row_group_size", [1000, 30_000])
def test_a_small_budget_cuts_files_and_reads_them_again(row_group_size, tmp_path, monkeypatch):
    frame = draw_frame(GP, 60_000)
    folder = as_folder([frame], tmp_path / "data", row_group_size=row_group_size)
    sizes, read = [], Chunk.__call__
    monkeypatch.setattr(Chunk, "__call__", lambda chunk: sizes.append(chunk.nbytes) or read(chunk))
    series = PartitionedSeries(folder, **COLUMNS, memory="1MB")
    sizes.clear()
    assert_close(series.log_likelihood(GP), GP.log_likelihood(frame.t, frame.y))
    kept = 16 * len(frame) - sum(sizes) / 2  # a likelihood is two passes
    assert 0 < kept <= 500_000
    assert max(sizes) <= 100_000

    frame[:10].to_parquet(folder / "0.parquet")
    with pytest.raises(SparseGPError, match="has changed"):
        series.log_likelihood(GP)


def test_streaming_needs_no_dask(folder):
    code = (
        "import sys; sys.modules['dask'] = sys.modules['distributed'] = None\n"
        "from sparsegp import SpInGP, distributed\n"
        f"gp = SpInGP({KERNELS[0]!r}, 0.1)\n"
        f"print(distributed.log_likelihood(gp, sys.argv[1], **{COLUMNS}))\n"
        "distributed.local_cluster(1).__enter__()"
    )
    run = subprocess.run([sys.executable, "-c", code, folder], capture_output=True, text=True)
    assert_close(float(run.stdout), GP.log_likelihood(FRAME.t, FRAME.y))
    assert "pip install 'dask[dataframe,distributed]'" in run.stderr


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([FRAME[::2], FRAME[1::2]], "'0.parquet' and '1.parquet' overlap in time"),
        ([FRAME[:0], FRAME[:0]], "no rows"),
        ([FRAME[200:230], FRAME[230:260]], "every value is missing"),
        ([FRAME[:9], FRAME[9:].assign(y=np.inf)], r"'1.parquet': y\[0\] is inf"),
        ([FRAME[:9], FRAME[9:].assign(t=np.nan)], "'1.parquet': a time in 't' is null"),
        ([FRAME[:9], FRAME[9:].assign(e=-1.0)], "must be finite and not negative"),
        ([FRAME[:9], FRAME[9:].assign(y="1")], "store it as numbers"),
        ([FRAME[:9], FRAME[9:].drop(columns="y")], "'1.parquet' has no column 'y'"),
        ([FRAME[:9], FRAME[9:].assign(t=pd.Timestamp("2020"))], "one has dates"),
    ],
)
def test_bad_data_is_refused(parts, message, tmp_path):
    with pytest.raises(InputError, match=message):
        PartitionedSeries(as_folder(parts, tmp_path / "data"), **COLUMNS, error="e")


def test_a_stray_file_is_named(folder):
    (folder / "_SUCCESS").touch()
    assert PartitionedSeries(folder, **COLUMNS).n == 840
    (folder / "notes.txt").write_text("hello")
    with pytest.raises(InputError, match=r"notes\.txt' is not a whole Parquet file"):
        PartitionedSeries(folder, **COLUMNS)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"backend": "cholmod"}, "the backend cholmod needs"),
        ({"form": "precision"}, "the precision form needs"),
        ({"structured": False}, "structured=False needs"),
        ({"noise_variance": 0}, "the noise must be positive"),
        ({"kernel": "Wiener(origin=50)"}, "origin"),
    ],
)
def test_what_cannot_be_honoured_is_refused(changes, message, folder):
    with pytest.raises(InputError, match=message):
        distributed.log_likelihood(GP.replace(**changes), folder, **COLUMNS)
