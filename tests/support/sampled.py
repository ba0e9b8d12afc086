"""An awkward series, and dense answers for it, for the gradients by the data and the bridges."""

import numpy as np

from dense_gp import covariance
from sparsegp import LinearMean, SpInGP, fixed, kernels

_rng = np.random.default_rng(5)
T = _rng.uniform(0, 20, 30)  # unsorted
T[7] = T[3]
Y = np.exp(np.sin(T) + 0.2 * _rng.normal(size=30))
YERR = _rng.uniform(0.1, 0.3, 30)
Y[[4, 11]] = YERR[4] = np.nan
PRESENT = ~np.isnan(Y)

LABELS, EXPOSURE = _rng.choice(["rv", "bis"], 30), _rng.uniform(0, 1, 30)
_SHARED = kernels.Shared(kernels.SHO(fixed(1), 5.0, 2.0), {"rv": 1.0, "bis": -0.5}, {"rv": 0.3})
# Models and keywords of which the XLA handler would overlook something.
SEVERAL = {
    "all": (
        SpInGP(_SHARED, {"rv": 0.1, "bis": 0.2}, {"rv": 1.0, "bis": 1.5}, lags={"bis": -0.7}),
        {"series": LABELS, "exposure": EXPOSURE},
    ),
    "one label": (SpInGP(_SHARED, 0.1), {"series": "rv"}),
    "means": (SpInGP(_SHARED.kernel, 0.1, {"rv": 1.0, "bis": np.sin}), {"series": list(LABELS)}),
    "one exposure": (SpInGP(_SHARED.kernel, 0.1), {"exposure": 0.4}),
}


def by_the_model(gp, columns):
    found = gp.gradients(T, Y, YERR, **columns)
    return found.log_likelihood, found.parameters, found.y, found.yerr


def _log_density(gp, values, y, yerr, covariates):
    """Analytic in `values`, `y` and `yerr`, so that a complex step gives its derivatives."""
    t, y, yerr, total = T[PRESENT], y[PRESENT], yerr[PRESENT], 0
    if gp.transform:
        y, yerr, total = np.log(y), yerr / y, -np.log(y).sum()
    own = [x if x.imag else x.real for x in values]
    matrix = covariance(gp.kernel, t, t, own[:-1]) + np.diag(own[-1] + yerr**2)
    basis = np.zeros((len(t), 0))
    if isinstance(gp.mean, LinearMean):
        basis = np.vander(t - gp.mean.origin, gp.mean.degree + 1)
        if covariates is not None:
            basis = np.column_stack([basis, covariates[PRESENT]])
        if gp.mean.prior_variance:
            matrix, basis = matrix + gp.mean.prior_variance * basis @ basis.T, basis[:, :0]
    else:
        y = y - (gp.mean(t) if callable(gp.mean) else gp.mean)
    inverse = np.linalg.inv(matrix)
    normal, projected = basis.T @ inverse @ basis, basis.T @ inverse @ y
    fit = y @ inverse @ y - projected @ np.linalg.solve(normal, projected)
    volume = np.log(np.linalg.det(matrix) * np.linalg.det(normal))
    return total - (fit + volume + (len(t) - basis.shape[1]) * np.log(2 * np.pi)) / 2


def expected(gp, covariates=None):
    """log p, and its derivatives by the free parameters, by Y and by YERR."""
    point = np.concatenate([gp.kernel.values, [gp.noise_variance], Y, YERR]).astype(complex)
    cuts = [len(point) - 2 * len(T), len(point) - len(T)]
    with np.errstate(invalid="ignore"):
        found = np.array(
            [
                _log_density(gp, *np.split(point + step, cuts), covariates)
                for step in 1e-30j * np.eye(len(point))
            ]
        )
    by_value, by_y, by_yerr = np.split(found.imag / 1e-30, cuts)
    free = [name in gp.parameters for name in (*gp.kernel.names, "noise_variance")]
    return found[0].real, by_value[free], by_y, by_yerr


def assert_same(found, wanted):
    for got, want in zip(found, wanted, strict=True):
        np.testing.assert_allclose(got, want, rtol=1e-8, atol=1e-9)
