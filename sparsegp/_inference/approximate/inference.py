"""Inference under a likelihood, whose Gaussian sites are found by iteration."""

import functools
import math

import numpy as np

from ..._data.arrays import Array
from ..._data.caller import warn_at_caller
from ..._systems.contract import Evaluation, NoDigits, warn_of_rounding
from ...errors import ConvergenceWarning, NumericalError
from ..prepared import ByPoint, Prepared, Solved, at_given_points
from ..specification import Specification
from .counts import COMPILED, CountResponses
from .ep import propagate
from .laplace import by_log_parameter, laplace
from .newton import Mode, find_mode
from .responses import Responses, require_true_derivatives
from .reweighting import find_local_mode
from .sites import Approximation, Sites, Surrogate, cavities
from .starts import first_guess

PRECISE_DATA = (
    "the data fix f far more closely than the kernel's variance, as huge counts do. Take their "
    "level into the mean or the offset, or use a rougher kernel"
)
_LEAST_INFORMATION = 1e-13  # on a flat coefficient, beside the most that there has been on any


def responses_of(prepared: Prepared, model: Specification) -> Responses:
    likelihood, data = model.likelihood, prepared.data
    assert likelihood
    given = likelihood.given(data.trials, data.yerr), data.y, prepared.known
    if type(likelihood) in COMPILED:
        return CountResponses(*given, model._latent.space.chain, model.thread_count)
    return Responses(*given)


def guess_of(prepared: Prepared, model: Specification) -> Array:
    """Of f at each point, from the data alone."""
    series = prepared.data.series
    return first_guess(responses_of(prepared, model), None if series is None else series.codes)


class Approximate:
    """An `Inference`. A search begins where the last one ended, unless that could change its end.

    Attributes:
        failure: Why the last search did not converge, or nothing if it did.
    """

    def __init__(self, prepared: Prepared, model: Specification) -> None:
        self._last: tuple[Array, Sites | None] | None = None
        self._information, self.failure = 0.0, ""
        if not type(model.likelihood).__module__.startswith("sparsegp."):
            with np.errstate(all="ignore"):
                require_true_derivatives(responses_of(prepared, model), guess_of(prepared, model))

    def evaluate(self, prepared: Prepared, model: Specification, gradient: bool) -> Evaluation:
        return _evaluation(prepared, model, self.approximate(prepared, model, gradient))

    def differentiate(self, prepared: Prepared, model: Specification) -> tuple[Evaluation, ByPoint]:
        """The mean moves log Z as it moves the Gaussian evidence of the sites, and the mode too."""
        found, responses = self.approximate(prepared, model, True), responses_of(prepared, model)
        by_offset, likelihood = found.signal.solution, responses.likelihood
        if found.adjoint:
            by_offset = by_offset + found.surrogate.solve(found.adjoint.values)
        by_y = -by_offset if likelihood._is_noise else math.nan
        by_variance, by_yerr = np.full(len(responses), math.nan), 0.0
        if likelihood._is_noise:
            assert found.adjoint
            own = found.signal.mean, found.signal.variance, found.adjoint.shift
            by_variance = by_log_parameter("variance", responses, *own)
            by_yerr = 2 * likelihood._errors * by_variance
        by_point = (
            at_given_points(prepared, own) for own in (by_y, by_variance, by_yerr, by_offset)
        )
        return _evaluation(prepared, model, found), ByPoint(*by_point)

    def solve(self, prepared: Prepared, model: Specification) -> Solved:
        self._solved = found = self.approximate(prepared, model, False)
        sites, regression = found.surrogate.sites, found.surrogate.regression
        values = regression.residual if regression else sites.value
        return Solved(found.surrogate.system, values, regression, found.iterations)

    def leave_one_out(
        self, prepared: Prepared, solution: Array, diagonal: Array
    ) -> tuple[Array, Array]:
        """The other points keep their sites."""
        sites, signal = self._solved.surrogate.sites, self._solved.signal
        mean, variance = cavities(sites, signal._replace(diagonal=diagonal))
        return mean + prepared.known, np.maximum(variance, 0)

    def warn(self, rounding_error: float) -> None:
        warn_of_approximation(self.failure, rounding_error)

    def approximate(
        self, prepared: Prepared, model: Specification, gradient: bool
    ) -> Approximation:
        responses = responses_of(prepared, model)
        condition = functools.partial(_condition, prepared, model)
        (start, sites), self._last = self._last or (None, None), None
        prepared.reroute(model)
        try:
            with np.errstate(all="ignore"):  # a trial step may overflow, and is then cut back
                if model.inference == "ep":
                    sites = sites or self.mode(prepared, model, start).sites
                    found = propagate(responses, condition, sites, gradient)
                else:
                    found = laplace(
                        responses, condition, self.mode(prepared, model, start), gradient
                    )
        except NoDigits:
            raise NumericalError(f"rounding leaves no trustworthy digits: {PRECISE_DATA}") from None
        _require_finite(found.log_evidence)
        self.failure = found.failure
        if responses.likelihood.log_concave and not found.failure:
            sites = found.surrogate.sites if model.inference == "ep" else None
            self._last = found.signal.mean, sites
        return found

    def mode(self, prepared: Prepared, model: Specification, start: Array | None) -> Mode:
        responses = responses_of(prepared, model)
        condition = functools.partial(_condition, prepared, model)
        start = guess_of(prepared, model) if start is None else start
        if not responses.likelihood.log_concave:
            return find_local_mode(responses, condition, start)
        self._information, vet = 0.0, functools.partial(self._require_finite_mode, prepared)
        return find_mode(responses, condition, start, vet, prepared.task == "posterior")

    def _require_finite_mode(self, prepared: Prepared, sites: Sites) -> None:
        """A coefficient that runs off takes with it the weights of all the points that it moves."""
        if not (prepared.design and prepared.design.flat):
            return
        columns, prior = prepared.design.columns, prepared.design.prior_root
        information = np.linalg.eigvalsh((columns * sites.weight) @ columns.T + prior.T @ prior)
        self._information = max(min(self._information, 1.0), information[-1])
        if information[0] < _LEAST_INFORMATION * self._information:
            raise NumericalError(
                "a coefficient of the LinearMean has no finite best value, as when counts are all "
                "zero or a covariate separates the labels; give the LinearMean a prior_variance"
            )


def warn_of_approximation(failure: str, rounding_error: float) -> None:
    if failure:
        warn_at_caller(
            f"the approximation did not converge, so its results may be wrong: {failure}. Lower "
            "the kernel's variance, or bring the mean nearer the data",
            ConvergenceWarning,
        )
    warn_of_rounding(rounding_error, PRECISE_DATA)


def _condition(prepared: Prepared, model: Specification, sites: Sites) -> Surrogate:
    _require_finite(float(sites.value.sum()))
    return Surrogate(sites, prepared.system_of(model, sites.value, sites.error), prepared.design)


def _evaluation(prepared: Prepared, model: Specification, found: Approximation) -> Evaluation:
    if found.failure and prepared.task == "fit":
        raise NumericalError(found.failure)
    _require_finite(sum(found.derivatives) + sum(found.by_likelihood.values()))
    own = [found.by_likelihood.get(name, 0.0) for name in model._parts.likelihood.defaults]  # type: ignore[union-attr]
    value, error = float(found.log_evidence), found.signal.rounding_error
    return prepared.by_parameter(model, Evaluation(value, error, found.derivatives), own)


def _require_finite(value: float) -> None:
    if not math.isfinite(value):
        raise NumericalError(
            "the likelihood overflowed; check that the mean, the offset and the kernel's variance "
            "are on the scale of its link, such as that of a log rate"
        )
