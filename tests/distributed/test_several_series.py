"""Weights, slopes and each series' own noise, in pieces, against one process."""

import numpy as np
import pandas as pd
import pytest

from partitions import AWKWARD_CUTS, COLUMNS, as_dask, as_folder, assert_close, cut, draw_frame
from sparsegp import SpInGP, distributed
from sparsegp.distributed import PartitionedSeries
from sparsegp.errors import InputError
from sparsegp.kernels import SHO, Celerite, Constant, Matern32, Shared, fixed

KERNEL = Shared(SHO(fixed(1), 7, 3), {"a": 1, "007": -0.5, "late": 2}, {"a": 0.3})
GP = SpInGP(
    KERNEL + Shared(Constant(), {"late": 1}) + Celerite(0.3, 0.1, 1, 2),
    {"a": 0.1, "007": 0.2, "late": 0.05},
    mean={"a": 1.0, "late": np.cos},
)
FRAME = draw_frame(SpInGP(SHO(1, 7, 3), 0.1))
FRAME["s"] = np.where(FRAME.index > 850, "late", np.resize(["a", "007", "a"], 900))
READING = COLUMNS | {"error": "e", "series": "s"}


@pytest.mark.parametrize("where", ["folder", "dask", "frame"])
def test_the_answers_are_those_of_one_process(where, client, tmp_path):
    parts = cut(FRAME, AWKWARD_CUTS)
    if where == "folder":
        series = PartitionedSeries(as_folder(parts, tmp_path / "data"), **READING)
    else:
        data = as_dask(parts) if where == "dask" else FRAME
        series = PartitionedSeries(data, **READING, client=client)
    whole = FRAME.t, FRAME.y, FRAME.e
    posterior = GP.condition(*whole, series=FRAME.s)
    t_new = np.append([0, 99], FRAME.t[::-3])
    labels = np.resize(["late", "a", "007"], len(t_new))
    with series:
        assert series.means == pytest.approx(FRAME.groupby("s").y.mean().to_dict())
        expected = GP.log_likelihood_and_gradient(*whole, series=FRAME.s)
        for found, wanted in zip(series.log_likelihood_and_gradient(GP), expected, strict=True):
            assert_close(found, wanted)
        found = series.predict(GP, t_new, True, series=labels)
        assert_close(found, posterior.predict(t_new, True, series=labels))
        written = pd.read_parquet(series.smooth(GP, tmp_path / "out"))
    assert sorted(written.series) == sorted(FRAME.s)
    assert_close(written["mean"], posterior.predict(written.time, series=written.series)[0])


def test_a_fit_reaches_the_optimum_of_one_process(tmp_path):
    gp = SpInGP(Shared(Matern32(fixed(1)), ["a", "007", "late"]))
    folder = as_folder(cut(FRAME, [300, 600]), tmp_path / "data")
    expected = gp.fit(FRAME.t, FRAME.y, FRAME.e, series=FRAME.s).log_likelihood
    assert distributed.fit(gp, folder, **READING).log_likelihood == pytest.approx(
        expected, abs=1e-4
    )


@pytest.mark.parametrize(
    ("gp", "reading", "message"),
    [
        (GP.replace(lags={"a": 1}), READING, "a lag needs the whole series"),
        (GP, READING | {"exposure": "e"}, "exposure needs the whole series"),
        (GP, COLUMNS, "pass series="),
        (SpInGP(Shared(Matern32(), ["a"])), READING, "the label '007'"),
    ],
)
def test_what_is_left_out_is_refused_by_name(gp, reading, message):
    with pytest.raises(InputError, match=message):
        distributed.log_likelihood(gp, FRAME, **reading)
