"""Every feature of a model on one tiny series, and the dense answers for any mix of them.

To add a feature, add an entry to FEATURES. If it brings a column, add that to COLUMNS; if it
changes the mathematics, teach `_given_prior` too.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import stats

import dense_field
import dense_latent
from dense_series import Place, covariance, noise_of
from sparsegp import LinearMean, SpInGP, fixed, kernels, likelihoods, spatial

ROWS, NEW_ROWS, MISSING = 16, 3, 5
_rng, _all = np.random.default_rng(3), ROWS + NEW_ROWS
_t = _rng.permutation(_all) + _rng.uniform(1, 1.6, _all)
_signal = 0.8 * np.sin(_t / 2)
_SUMMER_TIME = 18714 + 1 / 24  # when Madrid's clocks went forward in 2021, in days since 1970
_t += 18704
# Their last NEW_ROWS rows are where predictions are made.
COLUMNS = {
    "t": _t,
    "yerr": _rng.uniform(0.1, 0.3, _all),
    "covariates": _rng.normal(size=(_all, 1)),
    "series": np.resize(["a", "b"], _all),
    "exposure": _rng.uniform(0.2, 2, _all),
    "offset": _rng.uniform(-0.4, 0.4, _all),
    "trials": _rng.integers(3, 9, _all).astype(float),
    "location": np.arange(_all) * 7 % 4,  # a coordinate, or an area
}
_LEVELS = np.exp(_signal / 2 + _rng.normal(0.3, 0.1, _all))
_COUNTS = _rng.poisson(np.exp(1 + _signal))
_SUCCESSES = _rng.binomial(COLUMNS["trials"].astype(int), 0.5 + _signal / 3)
_EVENTS = np.arange(_all) % 3 == 0


def _shared(**slopes):
    process = kernels.Matern32(fixed(1), 3.0)
    return kernels.Shared(process, {"a": 0.9, "b": -0.5}, slopes) + kernels.Matern12(0.2, 5.0)


def _in_space(field):
    return {"kernel": field * kernels.Matern32(fixed(1), 3.0) + spatial.Independent(0.2)}


class Feature(NamedTuple):
    model: dict = {}  # noqa: RUF012  # the arguments of SpInGP
    columns: tuple = ()
    y: object = None
    needs: tuple = ()  # other features


def _likelihood(likelihood, y, *columns):
    return Feature({"likelihood": likelihood}, columns, y, needs=("a likelihood",))


FEATURES = {
    "yerr": Feature(columns=("yerr",)),
    "labels": Feature({"kernel": _shared(), "mean": {"a": 0.4, "b": 0.1}}, ("series",)),
    "a noise variance": Feature({"noise_variance": 0.2}),
    "noise by label": Feature(
        {"noise_variance": {"a": 0.05, "b": 0.2}}, needs=("labels", "a noise variance")
    ),
    "slopes": Feature({"kernel": _shared(a=0.4)}, needs=("labels",)),
    "lags": Feature({"lags": {"b": 0.7}}, needs=("labels",)),
    "exposures": Feature(columns=("exposure",)),
    "the log transform": Feature({"transform": "log"}),
    "a clock": Feature({"clock": "Europe/Madrid"}),
    "LinearMean": Feature({"mean": LinearMean(1)}),
    "covariates": Feature(columns=("covariates",), needs=("LinearMean",)),
    "offsets": Feature(columns=("offset",)),
    "a field": Feature(_in_space(spatial.Matern32(0.8, 2.0)), ("location",)),
    "a graph": Feature(
        _in_space(spatial.BYM2([(0, 1), (1, 2), (3, 3)], 0.8, 0.3)), needs=("a field",)
    ),
    "zero noise": Feature({"noise_variance": 0}, needs=("a noise variance",)),
    "a likelihood": Feature({"noise_variance": None}),  # what the next five have in common
    "Poisson": _likelihood(likelihoods.Poisson(), _COUNTS),
    "NegativeBinomial": _likelihood(likelihoods.NegativeBinomial(0.3), _COUNTS),
    "Bernoulli": _likelihood(likelihoods.Bernoulli(), _EVENTS),
    "Binomial": _likelihood(likelihoods.Binomial(), _SUCCESSES, "trials"),
    "StudentT": _likelihood(likelihoods.StudentT(0.5, 5.0), _LEVELS),
    "EP": Feature({"inference": "ep"}),
}
MIXES = [
    (),
    *((name,) for name in FEATURES if name not in ("a likelihood", "EP")),
    *((name, "EP") for name in ("Poisson", "NegativeBinomial", "Bernoulli", "Binomial")),
    ("StudentT", "yerr"),
    ("Poisson", "offsets"),
    ("zero noise", "lags", "exposures"),
    ("zero noise", "the log transform", "covariates"),
    ("the log transform", "covariates", "offsets", "yerr"),
    ("noise by label", "slopes", "lags", "exposures", "covariates", "offsets", "yerr"),
    ("noise by label", "the log transform", "LinearMean", "yerr"),
    ("a clock", "Poisson", "labels"),
    ("NegativeBinomial", "lags", "exposures", "covariates", "offsets"),
    ("Binomial", "EP", "slopes", "offsets"),
    ("a field", "the log transform", "covariates", "offsets", "yerr"),
    ("a field", "zero noise"),
    ("a graph", "NegativeBinomial", "covariates", "offsets"),
    ("a field", "Binomial", "EP"),
    ("a graph", "StudentT", "a clock"),
]


def with_needs(names):
    """Each feature once, after those that it needs."""
    nested = ([*with_needs(FEATURES[name].needs), name] for name in names)
    return list(dict.fromkeys(name for each in nested for name in each))


class Case:
    """A mix of features: the model's `arguments`, its `data`, and `new` rows to predict."""

    def __init__(self, names):
        self.features = with_needs(names)
        self.stated, columns, y = {}, ["t"], _LEVELS
        for feature in map(FEATURES.get, self.features):
            self.stated |= feature.model
            columns += feature.columns
            y = y if feature.y is None else feature.y
        plain = {"kernel": kernels.Matern32(0.8, 3.0), "noise_variance": 0.1, "mean": 0.3}
        self.arguments = plain | self.stated
        self.data = {name: COLUMNS[name][:ROWS] for name in columns}
        self.data["y"] = np.where(np.arange(ROWS) == MISSING, np.nan, y[:ROWS])
        where = (name for name in columns if name not in ("t", "yerr", "offset", "trials"))
        self.t_new, self.new = _t[ROWS:], {name: COLUMNS[name][ROWS:] for name in where}

    @functools.cached_property
    def gp(self):
        return SpInGP(**self.arguments, threads=1)

    @functools.cached_property
    def dense(self):
        return Dense(self.gp, self)


class Dense:
    """The answers for a model on a case's data. A slope is that along a fixed direction."""

    def __init__(self, gp, case):
        self.gp, self.case = gp, case
        self.log_likelihood, self.mean, self.variance = _answers(gp, case, case.data)

    @functools.cache  # noqa: B019
    def slope(self, name):
        """The direction, and the derivative along it: for a column, or for "parameters"."""
        gp, data = self.gp, self.case.data
        start = np.array(list(gp.parameters.values())) if name == "parameters" else data[name]
        direction = np.random.default_rng(0).uniform(0.5, 1.5, len(start)) * np.nan_to_num(start)

        def at(step):
            moved = start + step * direction
            if name != "parameters":
                return _answers(gp, self.case, data | {name: moved})[0]
            model = gp.with_parameters(dict(zip(gp.parameters, moved, strict=True)))
            return _answers(model, self.case, data)[0]

        return direction, (at(1e-4) - at(-1e-4)) / 2e-4


def _answers(gp, case, data):
    """log p, and the mean and variance at the new rows."""
    present = ~np.isnan(data["y"])
    rows = {name: column[present] for name, column in data.items()}
    new = {"t": case.t_new, **case.new}
    both = {name: np.concatenate([rows[name], column]) for name, column in new.items()}
    if gp.clock:
        both["t"] = both["t"] + np.where(both["t"] < _SUMMER_TIME, 1, 2) / 24
    labels = both.get("series", np.full(len(both["t"]), None))
    exposure = both.get("exposure", 0 * both["t"])
    if "location" in both:
        prior = dense_field.covariance(gp.kernel, both["t"], both["location"])
    else:
        prior = _prior(gp, *map(tuple, (both["t"], labels, exposure)))
    if not isinstance(gp.mean, LinearMean):
        mean = [gp.mean.get(s, 0) if isinstance(gp.mean, dict) else gp.mean for s in labels]
        log_p, mean, variance = _given_prior(gp, rows, np.array(mean), prior)
    else:
        log_p, mean, variance = _with_linear_mean(gp, rows, both, labels, prior)
    if gp.transform:
        log_normal = stats.lognorm(np.sqrt(variance), scale=np.exp(mean))
        mean, variance = log_normal.stats()
    return log_p, mean, variance


_priors = {}


def _prior(gp, *place):
    """Kept, as it takes most of the time."""
    key = repr(gp.kernel), gp.kernel.values, repr(gp.lags), place
    if key not in _priors:
        _priors[key] = covariance(gp, Place(*map(np.array, place))).astype(float)
    return _priors[key]


def _with_linear_mean(gp, rows, both, labels, prior):
    """A flat prior is the limit of wide ones, which three widths extrapolate to."""
    assert gp.mean.prior_variance is None
    assert gp.mean.degree in (0, 1)  # so an exposure's average is the value at its middle
    basis = np.vander((both["t"] - _SUMMER_TIME) / 10, gp.mean.degree + 1)
    basis = np.column_stack([basis, both.get("covariates", basis[:, :0])])
    groups = dict.fromkeys(labels)
    basis = np.hstack([basis * (labels == label)[:, None] for label in groups])
    limit = [0, 0, 0]
    for weight, width in ((1 / 3, 1e3), (-2, 2e3), (8 / 3, 4e3)):
        found = list(_given_prior(gp, rows, 0 * both["t"], prior + width * basis @ basis.T))
        found[0] += basis.shape[1] * math.log(math.tau * width) / 2
        found[0] -= len(groups) * gp.mean.degree * math.log(10)  # a slope is for a unit of time
        limit = [total + weight * part for total, part in zip(limit, found, strict=True)]
    return limit


def _given_prior(gp, rows, mean, prior):
    """`mean` and `prior` are those of the latent values at the data's rows, then at the new."""
    y, yerr, n = rows["y"], rows.get("yerr", 0), len(rows["y"])
    base, own, cross = mean[:n] + rows.get("offset", 0), prior[:n, :n], prior[n:, :n]
    if likelihood := gp.likelihood:
        if "yerr" in rows:
            widened = {"degrees": likelihood.degrees, "scale": np.hypot(likelihood.scale, yerr)}
            likelihood = type("StudentT", (), widened)()
        method = dense_latent.ep if gp.inference == "ep" else dense_latent.laplace
        log_p, posterior = method(own, likelihood, y, base, rows.get("trials"))
        shift, joint = posterior.predict(cross, prior[n:, n:])
        return log_p, mean[n:] + shift, joint.diagonal()
    log_jacobian = 0
    if gp.transform:
        y, yerr, log_jacobian = np.log(y), yerr / y, -np.log(y).sum()
    own = own + np.diag(noise_of(gp, rows.get("series", [None] * n)) + yerr**2)
    gain = np.linalg.solve(own, cross.T).T
    fit = (y - base) @ np.linalg.solve(own, y - base)
    log_p = log_jacobian - (fit + np.linalg.slogdet(math.tau * own)[1]) / 2
    return log_p, mean[n:] + gain @ (y - base), (prior[n:, n:] - gain @ cross.T).diagonal()
