"""The scikit-learn estimator. It needs scikit-learn 1.6 or later."""

from typing import Any, Self

import numpy as np

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.metrics import r2_score
    from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d, validate_data
except ImportError as error:
    raise ImportError("sparsegp.sklearn needs: pip install 'scikit-learn>=1.6'") from error

from ._data.arrays import Array, as_vector
from ._data.containers import Table, unwrap, unwrap_table, zone_of
from ._data.observations import Observations, columns_in, read_offset, read_trials
from ._data.units import Column, converted, measured
from ._fitting.starts.own_mean import own_mean
from .auto import auto_fit, default_model
from .errors import InputError
from .kernels import Kernel, Matern32, parse
from .kernels._by_name import arguments_of, with_arguments
from .kernels.parameters import Parameter
from .likelihoods import Likelihood
from .means import LinearMean
from .model import Mean, SpInGP

_NESTED, _AUTO = "kernel__", "auto"
_OF_THE_MODEL = "noise_variance", "backend", "form", "threads", "lags", "likelihood", "inference"


class SpInGPRegressor(RegressorMixin, BaseEstimator):
    """Gaussian-process regression on one feature, the time, in any container that `SpInGP` takes.

    The kernel's own arguments are parameters too, such as `kernel__matern32__lengthscale`.

    Args:
        kernel: A kernel or its expression. None is `Matern32()`, and "auto" is the default model
            of `auto_fit`, with any columns after the first as its covariates.
        noise_variance: As for `SpInGP`, and so are `backend`, `form`, `threads`, `lags`,
            `likelihood`, `inference` and `clock`.
        mean: As for `SpInGP`; None is the level of the training values. With a `LinearMean`, the
            columns after the first are its covariates.
        holidays: For the default model, as `auto_fit` takes them.
        optimize: False keeps the given parameters, and takes unstated ones from the data.
        restarts: As for `SpInGP.fit`.
        random_state: Seeds the restarts.

    Attributes:
        model_: The fitted `SpInGP`.
        kernel_: Its kernel.
        posterior_: Its `Posterior`.
        log_marginal_likelihood_value_: log p of the training data under `model_`.
    """

    def __init__(
        self,
        kernel: Kernel | str | None = None,
        noise_variance: Parameter = None,
        mean: Mean | None = None,
        *,
        optimize: bool = True,
        restarts: int = 0,
        random_state: Any = None,
        backend: str = "auto",
        form: str = "auto",
        threads: int | None = None,
        lags: Any = None,
        likelihood: Likelihood | str | None = None,
        inference: str | None = None,
        clock: str | None = None,
        holidays: str | None = None,
    ) -> None:
        self.kernel = kernel
        self.noise_variance = noise_variance
        self.mean = mean
        self.optimize = optimize
        self.restarts = restarts
        self.random_state = random_state
        self.backend = backend
        self.form = form
        self.threads = threads
        self.lags = lags
        self.likelihood = likelihood
        self.inference = inference
        self.clock = clock
        self.holidays = holidays

    def __setstate__(self, state: dict[str, Any]) -> None:
        later = dict.fromkeys(("lags", "likelihood", "inference", "clock", "holidays"))
        super().__setstate__(later | state)  # older pickles lack these

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments and, if `deep`, those of the kernel that was given."""
        params = super().get_params(deep)
        try:
            nested = arguments_of(self._kernel()) if deep and self.kernel is not None else {}
        except InputError:  # scikit-learn leaves it to `fit` to refuse a parameter
            nested = {}
        return params | {_NESTED + name: value for name, value in nested.items()}

    def set_params(self, **params: Any) -> Self:
        """Set any of `get_params`. A `fixed` parameter stays held at its new value.

        `kernel__lengthscale` is enough where one term alone has a lengthscale.
        """
        nested = [name for name in params if name.startswith(_NESTED)]
        changes = {name.removeprefix(_NESTED): params.pop(name) for name in nested}
        super().set_params(**params)
        if changes and (kernel := with_arguments(self._kernel(), changes)) != self._kernel():
            self.kernel = kernel
        return self

    def fit(
        self,
        X: Any,
        y: Any,
        yerr: Any = None,
        *,
        series: Any = None,
        exposure: Any = None,
        offset: Any = None,
        trials: Any = None,
        location: Any = None,
    ) -> Self:
        """Fit the parameters, and condition on the data.

        The keywords are those of `SpInGP.fit`. The other methods take them for their own rows.

        Args:
            X: The times, (N, 1), and then any covariates.
            y: The values, (N,). Masked ones, and NaN, are missing.
            yerr: Their standard deviations, (N,), or one for all.

        Returns:
            The estimator.
        """
        (t, covariates), y = self._split(X, y=y), _target(y)
        data = {"t": t, "y": y, "yerr": yerr, "covariates": covariates}
        data |= {"series": series, "exposure": exposure, "offset": offset, "trials": trials}
        data |= {} if location is None else {"location": location}
        model = self._default_model(X, data) if self._is_auto() else self._stated_model(data)
        self.model_, self.kernel_ = model, model.kernel
        self.posterior_ = model.condition(**data)
        self.log_marginal_likelihood_value_ = model.log_likelihood(**data)
        return self

    def predict(
        self,
        X: Any,
        return_std: bool = False,
        return_cov: bool = False,
        *,
        series: Any = None,
        exposure: Any = None,
        offset: Any = None,
        trials: Any = None,
        location: Any = None,
    ) -> Array | tuple[Array, Array]:
        """The posterior on the scale of y, without the noise: for counts, that of their rate.

        Args:
            X: New times, (M, 1), and then any covariates.
            return_std: Also give the standard deviation, (M,).
            return_cov: Also give the covariance, (M, M). It needs Gaussian noise.

        Returns:
            The mean, (M,), or a pair of it and what was asked for.
        """
        if return_std and return_cov:
            raise InputError("ask for at most one of return_std and return_cov")
        where, offset, trials = self._new_points(X, series, exposure, location, offset, trials)
        if not self.model_.likelihood:
            mean, variance = self.posterior_.predict(**where)
            mean = mean + offset
        elif return_cov:
            raise InputError(
                "return_cov needs Gaussian noise; use sample_y, or posterior_.covariance for the "
                "scale of the link"
            )
        else:
            mean, variance = self.posterior_.predict_expected(**where, offset=offset, trials=trials)
        if return_cov:
            return mean, self.posterior_.covariance(**where)
        return (mean, np.sqrt(variance)) if return_std else mean

    def score(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        series: Any = None,
        exposure: Any = None,
        offset: Any = None,
        trials: Any = None,
        location: Any = None,
    ) -> float:
        """R² of the predictions at `X`, over the values of `y` that are not missing."""
        found = self.predict(X, **columns_in(locals()))
        predicted, y = np.asarray(found), _target(y)
        values = converted(y.array, y.unit, self.posterior_.data.units.y, "y", "the training y")
        if len(values) != len(predicted):
            raise InputError(f"y has length {len(values)}, but X has {len(predicted)} rows")
        present = ~np.isnan(values)
        weights = None if sample_weight is None else as_vector(sample_weight, "weight")[present]
        return float(r2_score(values[present], predicted[present], sample_weight=weights))

    def sample_y(
        self,
        X: Any,
        n_samples: int = 1,
        random_state: Any = 0,
        *,
        series: Any = None,
        exposure: Any = None,
        offset: Any = None,
        trials: Any = None,
        location: Any = None,
    ) -> Array:
        """Joint posterior draws of what `predict` gives the mean of: (M, n_samples)."""
        where, offset, trials = self._new_points(X, series, exposure, location, offset, trials)
        draws = self.posterior_.sample(size=n_samples, rng=random_state, **where) + offset
        if likelihood := self.model_.likelihood:
            draws = likelihood.moments(draws)[0] * (1 if trials is None else trials)
        return draws.T

    def _is_auto(self) -> bool:
        return isinstance(self.kernel, str) and self.kernel == _AUTO

    def _settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _OF_THE_MODEL}

    def _stated_model(self, data: dict[str, Any]) -> SpInGP:
        if self.holidays is not None:
            raise InputError('holidays are for the default model; pass kernel="auto"')
        model = SpInGP(self._kernel(), clock=self.clock, **self._settings())
        mean = self.mean
        if mean is None:
            mean = own_mean(Observations.read(**data), None, model.likelihood)
        model = model.replace(mean=mean)
        if self.optimize:
            return model.fit(**data, restarts=self.restarts, rng=self.random_state).model
        return model.initialized(**data)

    def _default_model(self, X: Any, data: dict[str, Any]) -> SpInGP:
        names = list(getattr(self, "feature_names_in_", []))
        times = X.iloc[:, 0] if hasattr(X, "iloc") else X[names[0]] if names else None
        settings: dict[str, Any] = self._settings() | {"mean": self.mean, "holidays": self.holidays}
        settings["zone"] = self.clock or zone_of(times)  # the column in `data` is in UTC
        if self.optimize:
            return auto_fit(**data, **settings, restarts=self.restarts, rng=self.random_state).model
        return default_model(**data, **settings).initialized(**data)

    def _kernel(self) -> Kernel:
        if self._is_auto():
            raise InputError('kernel="auto" has no parameters until it is fitted; state a kernel')
        kernel = parse(self.kernel) if isinstance(self.kernel, str) else self.kernel
        if not isinstance(kernel, Kernel | None):
            raise InputError(f"kernel must be a kernel, its expression or None, got {kernel!r}")
        return Matern32() if kernel is None else kernel

    def _new_points(
        self, X: Any, series: Any, exposure: Any, location: Any, offset: Any, trials: Any
    ) -> tuple[dict[str, Any], Any, Array | None]:
        """The posterior's keywords for the rows of `X`, their offsets, and their trials."""
        check_is_fitted(self, "posterior_")
        t, covariates = self._split(X, reset=False)
        # A search drops these unless they are routed, and would then score the wrong scale.
        for name, given in (("offset", offset), ("trials", trials)):
            if given is None and getattr(self.posterior_.data, name) is not None:
                raise InputError(
                    f"the fit had {name}=, so new rows need it too. In a search, enable "
                    f"scikit-learn's metadata routing, and call set_score_request({name}=True)"
                )
            if given is not None and getattr(self.posterior_.data, name) is None:
                raise InputError(f"the fit had no {name}=; leave it out")
        return (
            {"t_new": t, "covariates": covariates, "series": series, "exposure": exposure}
            | {"location": location},
            0.0 if offset is None else read_offset(offset, len(t), times="X"),
            None if trials is None else read_trials(trials, len(t), times="X"),
        )

    def _split(self, X: Any, **checks: Any) -> tuple[Column, Table | None]:
        time, *others = _features(X)
        named = X if hasattr(X, "shape") else np.empty((0, 1 + len(others)))
        validate_data(self, named, skip_check_array=True, **checks)  # the features' names and count
        if others and not (isinstance(self.mean, LinearMean) or self._is_auto()):
            raise InputError(
                f"X has {1 + len(others)} features, but SpInGPRegressor takes one feature, the "
                "time; with mean=LinearMean() the others become covariates"
            )
        others = [
            Column(measured(column, "X")[0]) if column.array.dtype.kind in "Mm" else column
            for column in others
        ]
        return time, Table(others, (len(time), len(others))) if others else None


def _features(X: Any) -> list[Column]:
    """scikit-learn would drop masks and units, and read dates as counts. It words the refusals."""
    try:
        columns, shape = unwrap_table(X, "X")
    except InputError:
        if isinstance(X, np.ndarray) or hasattr(X, "tocsr"):
            check_array(X, input_name="X")
        raise
    if len(shape) != 2:
        raise InputError(
            f"X must be a table whose first column is the time, but has shape {shape}. Reshape "
            "your data, as with X.reshape(-1, 1) or X.to_frame()"
        )
    if 0 in shape:
        check_array(np.zeros(shape), input_name="X")
    check_array(measured(columns[0], "X")[0][:, None], input_name="X")
    return columns


def _target(y: Any) -> Column:
    try:
        column = unwrap(y, "y")
    except InputError:
        if isinstance(y, np.ndarray):
            check_array(y, ensure_2d=False, input_name="y")
        raise
    values = column_or_1d(column.array, warn=True)
    return Column(as_vector(Column(values, column.unit), "y"), column.unit)
