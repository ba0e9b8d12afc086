"""The tutorial's fits to real data, beside spleaf and a plain scan of the lag."""

import contextlib
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ive

PAGE = Path(__file__).parents[2] / "docs" / "tutorial-series.md"


@pytest.fixture(scope="module")
def page(shared_data):
    """Its variables, and under "printed" what it prints."""
    blocks = re.findall(r"^```python\n(.*?)^```", PAGE.read_text(), re.DOTALL | re.MULTILINE)
    printed = []
    names = {"__name__": "__docs__", "print": printed.append, "printed": printed}
    with contextlib.chdir(shared_data / "series"):
        exec(compile("\n".join(blocks), str(PAGE), "exec"), names)
    return names


def test_the_page_shows_what_its_code_prints(page):
    assert page["printed"] == re.findall(r"^```text\n(.*)\n```", PAGE.read_text(), re.MULTILINE)


def test_k2_100_has_its_planet_and_its_rotation(page):
    assert page["amplitude"] == pytest.approx(9.7, abs=1)
    assert page["rotation"] == pytest.approx(4.32, abs=0.02)


def test_spleaf_gives_k2_100_the_same_amplitude(page):
    pytest.importorskip("spleaf")
    from spleaf import cov, term

    model, order = page["star"].model, np.argsort(page["rows"]["t"], kind="stable")
    rows, spots, labels = page["rows"][order], model.kernel, ["BIS", "INST", "RHK"]
    _, lengthscale, period, decay = spots.kernel.values
    sizes = ive(np.arange(4), lengthscale**-2) * [1, 2, 2, 2]
    harmonics = {
        f"h{j}": term.QuasiperiodicKernel(size, 0.0, 0.0, 2 * np.pi * j / period)
        for j, size in enumerate(sizes)
    }
    process = term.SimpleProductKernel(
        envelope=term.Matern32Kernel(1.0, decay), cycle=term.SimpleSumKernel(**harmonics)
    )
    loadings = (
        np.array([own.get(s, 0.0) for s in labels]) for own in (spots.weights, spots.slopes)
    )
    members = [rows["label"] == label for label in labels]
    noise = rows["yerr"] ** 2 + [model.noise_variance[label] for label in rows["label"]]
    matrix = cov.Cov(
        rows["t"].copy(),
        noise=term.Error(np.sqrt(noise)),
        spots=term.MultiSeriesKernel(process, list(map(np.flatnonzero, members)), *loadings),
    )
    columns = np.array([*members, page["orbit"][order], rows["y"]])
    *design, values = (matrix.solveL(column) / matrix.sqD() for column in columns)
    amplitude = 1000 * np.linalg.lstsq(np.transpose(design), values)[0][3]
    assert page["amplitude"] == pytest.approx(amplitude, abs=1e-4)


def test_the_lag_of_ngc_5548_is_the_top_of_a_plain_scan(page):
    galaxy, lags = page["galaxy"], np.arange(-30.0, 80, 1.1)
    data = page["t"], page["flux"], page["flux_error"]
    models = (galaxy.model.with_parameters({"lags.line": lag}) for lag in lags)
    heights = [model.log_likelihood(*data, series=page["labels"]) for model in models]
    assert galaxy.log_likelihood > max(heights) - 1e-3
    assert page["lag"] == pytest.approx(lags[np.argmax(heights)], abs=2 * page["error"])
