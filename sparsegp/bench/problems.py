"""The kernels, series and grids that cells work on. Every engine gets the same numbers."""

import functools
import itertools
import math
import operator
import pickle
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sparsegp import SpInGP, io, kernels
from sparsegp.errors import InputError

from .cells import Array, Cell

SERIES = ("irregular", "even", "gaps", "errors", "dates", "slopes", "exposures", "co2", "file")
# By `compare`, in a pickle of its own. No config can ask for it, as a pickle runs code.
GIVEN = "given"

PAPER_CO2_END = 2016.76
FORECAST_YEARS = 8
DEFAULT_SIZE = 1000
_CHUNK = 1 << 16
_FIRST_DATE = 18262  # 2020-01-01
_OUTAGES = 20
_WEIGHTS = {"rv": 1.0, "bis": -0.5, "flux": 0.8}
_SLOPES = {"rv": 0.3, "bis": 0.1, "flux": -0.05}


class Series(NamedTuple):
    """Times ascend. The values' mean is taken as zero, unless the model has its own."""

    t: Array
    y: Array
    yerr: Array | None = None

    def variances(self, noise: float) -> Array:
        return np.full(len(self.t), noise) if self.yerr is None else noise + self.yerr**2


def kernel_of(text: str) -> kernels.Kernel:
    """An expression, or `sho:B`: a sum of SHO terms with B states, one a Matérn 1/2 if B is odd."""
    shorthand = re.fullmatch(r"sho:([0-9]{1,9})", text)
    if not shorthand:
        return kernels.parse(text)
    states = int(shorthand[1])
    if not states:
        raise InputError("sho:B needs B from 1 to the most states that a kernel may have")
    terms = itertools.chain(  # made one by one, so that the sum refuses too many in time
        (
            kernels.SHO(variance=1 / (1 + k), period=3 / (1 + 0.37 * k), quality=2 + 0.5 * k)
            for k in range(states // 2)
        ),
        [kernels.Matern12(variance=0.5, lengthscale=2)] * (states % 2),
    )
    return functools.reduce(operator.add, terms)


def save_given(path: Path, model: SpInGP, series: Series, columns: dict[str, Any]) -> None:
    """Write any model with its data, for cells whose series is `GIVEN`."""
    path.write_bytes(pickle.dumps((model, series, columns)))


def _given(cell: Cell) -> tuple[SpInGP, Series, dict[str, Any]]:
    return pickle.loads(Path(cell.data).read_bytes())


def model_of(cell: Cell) -> SpInGP:
    if cell.series == GIVEN:
        return _given(cell)[0]
    kernel = kernel_of(cell.kernel)
    if cell.series == "slopes":
        kernel = kernels.Shared(kernel, _WEIGHTS, _SLOPES)
    return SpInGP(kernel, noise_variance=cell.noise, threads=cell.threads)


def columns_of(cell: Cell, count: int) -> dict[str, Any]:
    """The keywords that go with the series. No exposures overlap, as the least step is longer."""
    if cell.series == GIVEN:
        return _given(cell)[2]
    rng = np.random.default_rng(5)
    if cell.series == "slopes":
        return {"series": rng.choice(list(_WEIGHTS), count)}
    if cell.series == "exposures":
        return {"exposure": cell.step * rng.uniform(0.1, 0.19, count)}
    return {}


def series_of(cell: Cell) -> Series:
    if cell.series == GIVEN:
        return _given(cell)[1]
    if cell.series == "co2":
        t, y = co2(cell.data, cell.n)[0]
        return Series(t, y - y.mean())
    if cell.series == "file":
        return _from_file(cell.data, cell.n)
    series = _sinusoids(cell)
    if cell.series in ("errors", "slopes", "exposures"):
        spread = np.random.default_rng(4).uniform(0.5, 1.5, len(series.t))
        return series._replace(yerr=math.sqrt(cell.noise) * spread)
    return series


def _sinusoids(cell: Cell) -> Series:
    """Two sinusoids in noise, made in pieces so that no temporary is as large as the series."""
    rng, n = np.random.default_rng(0), cell.n or DEFAULT_SIZE
    t, y = np.empty(n), np.empty(n)
    for first in range(0, n, _CHUNK):
        count = min(_CHUNK, n - first)
        if cell.series == "even":
            times = np.arange(first, first + count) * cell.step
        elif cell.series == "dates":
            index = np.arange(first, first + count)
            times = _FIRST_DATE + (index + 137 * (index * (_OUTAGES + 1) // n)) * cell.step
        else:
            gaps = rng.uniform(0.2, 1.8, count)
            if cell.series == "gaps":
                # Wide enough a range that some transitions land among the denormal numbers.
                gaps[::20] = 10 ** rng.uniform(2, 5, len(gaps[::20]))
            times = (t[first - 1] if first else 0) + np.cumsum(gaps * cell.step)
        signal = np.sin(times * (math.tau / 3)) + 0.5 * np.sin(times * (math.tau / 17))
        t[first : first + count] = times
        y[first : first + count] = signal + math.sqrt(cell.noise) * rng.standard_normal(count)
    return Series(t, y)


def _from_file(path: str, n: int) -> Series:
    read = io.read_series(path)
    rows = read.take(np.argsort(read.t, kind="stable")[: n or None])
    return Series(rows.t, rows.y - read.y.mean(), rows.yerr)


def co2(path: str, n: int) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """(years, ppm) of the last `n` rows to fit, and of the later rows to score a forecast on."""
    if path:
        read = io.read_series(path, io.ReadOptions(time="4", value="5", missing=("-999.99",)))
        t, y, end = read.t, read.y, PAPER_CO2_END
        if not t.min() < end < t.max():
            raise InputError(
                f"column 4 of the CO2 file must hold years on both sides of {end}, as in NOAA's "
                "co2_weekly_mlo.txt; give that file, or none for the series of statsmodels"
            )
    else:
        from statsmodels.datasets import co2 as dataset

        weekly = dataset.load().data["co2"].dropna()
        days = weekly.index.to_numpy().astype("datetime64[D]").astype(float)
        t, y = 1970 + days / 365.2425, weekly.to_numpy()
        end = t[-1] - FORECAST_YEARS
    past, later = t <= end, (t > end) & (t <= end + FORECAST_YEARS)
    return (t[past][-n:], y[past][-n:]), (t[later], y[later])


def grid_laplacian(unknowns: int, dimensions: int) -> Any:
    """The shifted Laplacian of the square or cube with about this many nodes."""
    from scipy import sparse

    side = max(2, round((unknowns or DEFAULT_SIZE) ** (1 / dimensions)))
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    total = functools.reduce(sparse.kronsum, [line] * dimensions)
    return sparse.csc_array(total + 0.01 * sparse.eye_array(side**dimensions))
