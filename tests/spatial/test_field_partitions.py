"""Dense fields on a series in pieces give the answers of one process."""

import numpy as np
import pandas as pd
import pytest

from partitions import as_folder, cut
from sparsegp import LinearMean, SpInGP, distributed, fixed, spatial
from sparsegp import kernels as k

RNG = np.random.default_rng(6)
STATIONS = RNG.uniform(0, 5, (7, 2))  # the last two have no data
T, XY = np.sort(RNG.integers(1, 12, 50)).astype(float), STATIONS[RNG.integers(0, 5, 50)]
Y = np.where((np.arange(50) < 3) | (np.arange(50) // 4 == 5), np.nan, RNG.normal(size=50))
KERNEL = (spatial.Matern32(1.0, 2.0) + spatial.Independent(0.2)) * k.Matern32(fixed(1), 3.0)
KERNEL += spatial.Matern12(0.3, 4.0) + k.Cosine(0.4, 5.0)


@pytest.mark.parametrize("mean", [0.3, LinearMean(1)], ids=["constant", "linear"])
def test_pieces_may_be_empty_of_values_and_may_split_a_time(mean, tmp_path):
    frame = pd.DataFrame({"t": T, "y": Y, "east": XY[:, 0], "north": XY[:, 1]})
    folder, gp = (
        as_folder(cut(frame, [3, 20, 24, 37]), tmp_path / "parts"),
        SpInGP(KERNEL, 0.1, mean),
    )
    t_new, new = np.array([0.0, T[19], T[36], 6.5, 15.0, T[-1], T[2]]), STATIONS
    posterior, columns = gp.condition(T, Y, location=XY), {"time": "t", "value": "y"}
    with distributed.PartitionedSeries(folder, **columns, location=["east", "north"]) as series:
        found, whole = series.log_likelihood_and_gradient(gp), gp.gradients(T, Y, location=XY)
        assert found[0] == pytest.approx(whole.log_likelihood, abs=1e-10)
        np.testing.assert_allclose(found[1], whole.parameters, rtol=1e-8, atol=1e-10)
        expected = posterior.predict(t_new, location=new)
        np.testing.assert_allclose(series.predict(gp, t_new, location=new), expected, atol=1e-9)
        rows = pd.read_parquet(series.smooth(gp, tmp_path / "out"))
    expected = posterior.predict(rows["time"], location=rows[["location0", "location1"]])
    np.testing.assert_allclose([rows["mean"], rows["variance"]], expected, atol=1e-9)
