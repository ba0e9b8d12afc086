"""Models of the three series a, b and c, and their errors against the 60-digit dense GP."""

import numpy as np

from dense_series import DenseSeries, Place, covariance
from regimes import JULIAN_DATE
from sparsegp import SpInGP
from sparsegp import kernels as k

SEEN = {"a": 1.1, "b": -0.5}, {"a": 0.3, "c": -0.7}
# Every time scale is about 1, and every variance too, over the `span` from the `origin`.
KERNELS = {
    "sho": k.Shared(k.SHO(1.3, 1.1, 3), *SEEN) + k.Matern12(0.4, 2),
    "rough": k.Shared(k.Matern12(1.3, 1), {"a": 1.1, "b": -0.5, "c": 2}),
    "own": k.Shared(k.Matern52(1.3, 1), *SEEN) + k.Shared(k.Matern32(0.3, 2), {"b": 1}),
    "never-forgets": k.Shared(k.Cosine(0.5, 0.7) + k.Matern72(1, 3), *SEEN) + k.Constant(0.4),
    "product": k.Shared(k.QuasiPeriodic(1.3, 1.2, 1.1, 3, order=1), *SEEN),
    "general": k.Celerite(1.3, -0.2, 1, 5) + k.Shared(k.SHO(0.5, 1.1, 0.05), *SEEN),
    "anchored": lambda origin, span: (
        k.Wiener(1 / span, origin)
        + k.Shared(k.IntegratedWiener(3 * span**-3, origin) + k.Linear(span**-2, origin + 1), *SEEN)
    ),
}


def case(name, step, exposure, count, seed=0):
    """Times about `step` apart, with repeats and a long gap; some exposures are 0."""
    rng = np.random.default_rng(seed)
    steps = step * rng.uniform(0.2, 1.8, count) * (rng.random(count) > 0.15)
    steps[count // 2] = 3000
    t = JULIAN_DATE + np.cumsum(steps)
    lengths = exposure * rng.uniform(0.5, 1.5, count) * (rng.random(count) > 0.2)
    origin = float(t[0] - exposure - 2 * step - 1)
    kernel = KERNELS[name](origin, float(t[-1] - origin)) if name == "anchored" else KERNELS[name]
    noises = {"a": 0.01, "b": 0.02, "c": 0.03}
    gp = SpInGP(kernel, noises, lags={"b": 0.37 * step})
    labels = np.resize(list("abc"), count)[rng.permutation(count)]
    dense = DenseSeries(gp, Place(t, labels, lengths))
    new = Place(
        np.append(rng.choice(t, 3), [t[0] - 0.3 * step, t[-1] + 2 * step]),
        list("abcab"),
        exposure * np.array([0, 1, 0.5, 0, 1]),
    )
    return gp, dense, dense.draw(rng), new


def errors(models, dense, y, new, each=False):
    """For each model: log p per point, the gradient relative, the mean and the variance.

    Unless `each` is asked for, the gradient is checked along one direction that weighs all alike.
    """
    t, labels, lengths = dense.place[:3]
    given = {"series": labels, "exposure": lengths if lengths.any() else None}
    found = [gp.log_likelihood_and_gradient(t, y, **given) for gp in models]
    names, values = zip(*dense.gp.parameters.items(), strict=True)
    # As in the plain grid, a derivative by a logarithm counts as at least 1e-3.
    scales = np.maximum(np.abs(found[0][1]), 1e-3 / np.abs(values))
    directions = np.diag(1 / scales) if each else [np.resize([1, -1, 1], len(names)) / scales]
    slopes = [dense.slope(y, dict(zip(names, own, strict=True))) for own in directions]
    mean, joint = dense.joint(y, new)
    signal = covariance(dense.gp, new._replace(exposure=0.0)).diagonal().astype(float).max()
    for gp, (value, gradient) in zip(models, found, strict=True):
        where = {"series": new.series, "exposure": new.exposure}
        predicted, variance = gp.condition(t, y, **given).predict(new.t, **where)
        yield (
            abs(value - dense.log_likelihood(y)) / len(t),
            np.abs(directions @ gradient - slopes).max(),
            np.abs(predicted - mean).max() / np.sqrt(signal),
            np.abs(variance - joint.diagonal()).max() / signal,
        )
