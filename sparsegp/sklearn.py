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
from ._data.containers import Table, unwrap, unwrap_table
from ._data.observations import Observations
from ._data.units import Column, converted, measured
from .errors import InputError
from .kernels import Kernel, Matern32, parse
from .kernels._by_name import arguments_of, with_arguments
from .kernels.parameters import Parameter
from .means import LinearMean
from .model import Mean, SpInGP

_NESTED = "kernel__"


class SpInGPRegressor(RegressorMixin, BaseEstimator):
    """Gaussian-process regression on one feature, the time, in any container that `SpInGP` takes.

    The kernel's own arguments are parameters too, such as `kernel__matern32__lengthscale`.
    Several series, lags, exposures, offsets and other noise than Gaussian need `SpInGP` itself.

    Args:
        kernel: A kernel or its expression. None is `Matern32()`.
        noise_variance: As for `SpInGP`, and so are `backend`, `form` and `threads`.
        mean: As for `SpInGP`; None is the mean of the training values. With a `LinearMean`, the
            columns after the first are its covariates.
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

    def fit(self, X: Any, y: Any, yerr: Any = None) -> Self:
        """Fit the parameters, and condition on the data.

        Args:
            X: The times, (N, 1), and then any covariates.
            y: The values, (N,). Masked ones, and NaN, are missing.
            yerr: Their standard deviations, (N,), or one for all.

        Returns:
            The estimator.
        """
        (t, covariates), y = self._split(X, y=y), _target(y)
        mean = self.mean
        if mean is None:
            mean = float(Observations.read(np.zeros(len(y)), y).usable.y.mean())
        model = SpInGP(
            self._kernel(), self.noise_variance, mean, self.backend, self.form, self.threads
        )
        if model.labels:
            raise InputError(
                "SpInGPRegressor fits one series, so it takes no Shared kernel, and no "
                "noise_variance or mean by label; use SpInGP, with series="
            )
        if self.optimize:
            search = {"restarts": self.restarts, "rng": self.random_state}
            model = model.fit(t, y, yerr, covariates=covariates, **search).model
        else:
            model = model.initialized(t, y, yerr, covariates=covariates)
        self.model_, self.kernel_ = model, model.kernel
        self.posterior_ = model.condition(t, y, yerr, covariates=covariates)
        self.log_marginal_likelihood_value_ = model.log_likelihood(
            t, y, yerr, covariates=covariates
        )
        return self

    def predict(
        self, X: Any, return_std: bool = False, return_cov: bool = False
    ) -> Array | tuple[Array, Array]:
        """The posterior, without the noise.

        Args:
            X: New times, (M, 1), and then any covariates.
            return_std: Also give the standard deviation, (M,).
            return_cov: Also give the covariance, (M, M).

        Returns:
            The mean, (M,), or a pair of it and what was asked for.
        """
        if return_std and return_cov:
            raise InputError("ask for at most one of return_std and return_cov")
        t, covariates = self._new_points(X)
        mean, variance = self.posterior_.predict(t, covariates=covariates)
        if return_cov:
            return mean, self.posterior_.covariance(t, covariates=covariates)
        return (mean, np.sqrt(variance)) if return_std else mean

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R² of the predictions at `X`, over the values of `y` that are not missing."""
        predicted, y = np.asarray(self.predict(X)), _target(y)
        values = converted(y.array, y.unit, self.posterior_.data.units.y, "y", "the training y")
        if len(values) != len(predicted):
            raise InputError(f"y has length {len(values)}, but X has {len(predicted)} rows")
        present = ~np.isnan(values)
        weights = None if sample_weight is None else as_vector(sample_weight, "weight")[present]
        return float(r2_score(values[present], predicted[present], sample_weight=weights))

    def sample_y(self, X: Any, n_samples: int = 1, random_state: Any = 0) -> Array:
        """Joint posterior draws at `X`, without the noise: (M, n_samples)."""
        t, covariates = self._new_points(X)
        return self.posterior_.sample(t, n_samples, random_state, covariates=covariates).T

    def _kernel(self) -> Kernel:
        kernel = parse(self.kernel) if isinstance(self.kernel, str) else self.kernel
        if not isinstance(kernel, Kernel | None):
            raise InputError(f"kernel must be a kernel, its expression or None, got {kernel!r}")
        return Matern32() if kernel is None else kernel

    def _new_points(self, X: Any) -> tuple[Column, Table | None]:
        check_is_fitted(self, "posterior_")
        return self._split(X, reset=False)

    def _split(self, X: Any, **checks: Any) -> tuple[Column, Table | None]:
        time, *others = _features(X)
        named = X if hasattr(X, "shape") else np.empty((0, 1 + len(others)))
        validate_data(self, named, skip_check_array=True, **checks)  # the features' names and count
        if others and not isinstance(self.mean, LinearMean):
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
