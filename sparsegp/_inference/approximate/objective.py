"""The approximate marginal likelihood of one series, as a function of the model's parameters."""

import functools
import math

import numpy as np

from ..._data.arrays import Array, require_all
from ..._data.caller import warn_at_caller
from ..._data.observations import Observations
from ..._systems.contract import Evaluation, NoDigits, warn_of_rounding
from ..._systems.routing import warn_of_caution
from ...errors import ConvergenceWarning, NumericalError
from ...likelihoods import Likelihood, Poisson
from ..extras import require_trials
from ..mean import MarginalizedMean
from ..objective import Objective, Solver
from ..regression import Design
from ..specification import Specification, require_gaussian
from .ep import propagate
from .laplace import laplace
from .newton import Mode, find_mode
from .poisson import PoissonResponses
from .responses import Responses, require_true_derivatives
from .reweighting import find_local_mode
from .sites import Approximation, Sites, Surrogate
from .starts import first_guess

PRECISE_DATA = (
    "the data fix f far more closely than the kernel's variance, as huge counts do. Take their "
    "level into the mean or the offset, or use a rougher kernel"
)
_LEAST_INFORMATION = 1e-13  # on a flat coefficient, beside the most that there has been on any


def require_allowed(likelihood: Likelihood, y: Array, trials: Array | None, name: str) -> None:
    """Names the first value that the likelihood rules out."""
    require_trials(likelihood, trials)
    allowed = Responses(likelihood, y, trials).likelihood.allows(y)
    if not np.all(allowed):
        require_all(allowed | np.isnan(y), name, y, likelihood.support)


class ApproximateObjective(Solver):
    """Each search begins where the last one ended, unless that could change its end."""

    def __init__(
        self, model: Specification, observations: Observations, task: str, averages: bool = False
    ) -> None:
        assert model.likelihood
        if observations.yerr is not None:
            require_gaussian(model, "yerr", "leave it out, as the likelihood is the noise")
        require_allowed(model.likelihood, observations.y, observations.trials, "y")
        super().__init__(model, observations, task, averages)
        self.design = None
        if isinstance(model.mean, MarginalizedMean):
            self.design = Design(model.mean, self.data, np.zeros(len(self.data.t)))
        self._last: tuple[Array, Sites | None] | None = None
        self._information = 0.0
        self.doubt = ""  # of the last evaluation
        if not type(model.likelihood).__module__.startswith("sparsegp."):
            with np.errstate(all="ignore"):
                require_true_derivatives(self.responses(model), self.guess(model))

    def responses(self, model: Specification) -> Responses:
        likelihood, data = model.likelihood, self.data
        assert likelihood
        if type(likelihood) is Poisson:
            native = model.prior.space.chain
            return PoissonResponses(likelihood, data.y, self.known, native, model.thread_count)
        return Responses(likelihood, data.y, data.trials, self.known)

    def guess(self, model: Specification) -> Array:
        series = self.data.series
        return first_guess(self.responses(model), None if series is None else series.codes)

    def evaluate(self, model: Specification, gradient: bool) -> Evaluation:
        found = self.approximate(model, gradient)
        if found.doubt and self._task == "fit":
            raise NumericalError(found.doubt)
        derivatives = list(found.derivatives)
        if gradient:
            responses = self.responses(model)
            by_log = dict(zip(responses.free, found.by_likelihood, strict=True))
            own = zip(responses.likelihood.defaults, responses.likelihood._values, strict=True)
            derivatives += [by_log.get(name, 0.0) / value for name, value in own]
        _require_finite(sum(derivatives))
        return Evaluation(float(found.log_evidence), found.signal.rounding_error, derivatives)

    def approximate(self, model: Specification, gradient: bool) -> Approximation:
        responses, condition = self.responses(model), functools.partial(self._condition, model)
        (start, sites), self._last = self._last or (None, None), None
        self._reroute(model)
        try:
            with np.errstate(all="ignore"):  # a trial step may overflow, and is then cut back
                if model.inference == "ep":
                    sites = sites or self._mode(model, start).sites
                    found = propagate(responses, condition, sites, gradient)
                else:
                    found = laplace(responses, condition, self._mode(model, start), gradient)
        except NoDigits:
            raise NumericalError(f"rounding leaves no trustworthy digits: {PRECISE_DATA}") from None
        _require_finite(found.log_evidence)
        self.doubt = found.doubt
        if responses.likelihood.log_concave and not found.doubt:
            self._last = (
                found.signal.mean,
                found.surrogate.sites if model.inference == "ep" else None,
            )
        return found

    def _mode(self, model: Specification, start: Array | None) -> Mode:
        responses, condition = self.responses(model), functools.partial(self._condition, model)
        start = self.guess(model) if start is None else start
        if not responses.likelihood.log_concave:
            return find_local_mode(responses, condition, start)
        self._information = 0.0
        return find_mode(
            responses, condition, start, self._require_finite_mode, self._task == "posterior"
        )

    def _condition(self, model: Specification, sites: Sites) -> Surrogate:
        _require_finite(float(sites.value.sum()))
        return Surrogate(sites, self._system_of(model, sites.value, sites.error), self.design)

    def _require_finite_mode(self, sites: Sites) -> None:
        """A coefficient that runs off takes with it the weights of all the points that it moves."""
        if not (self.design and self.design.flat):
            return
        columns = self.design.columns
        information = np.linalg.eigvalsh((columns * sites.weight) @ columns.T)
        self._information = max(min(self._information, 1.0), information[-1])
        if information[0] < _LEAST_INFORMATION * self._information:
            raise NumericalError(
                "a coefficient of the LinearMean has no finite best value, as when counts are all "
                "zero or a covariate separates the labels; give the LinearMean a prior_variance"
            )


def objective_for(
    model: Specification, observations: Observations, task: str, averages: bool = False
) -> Objective | ApproximateObjective:
    kind = ApproximateObjective if model.inference else Objective
    return kind(model, observations, task, averages)


def evaluate_with_warnings(model: Specification, data: Observations, task: str) -> Evaluation:
    objective = objective_for(model, data, task)
    evaluation = objective.evaluate(model, task == "gradient")
    warn_of_caution(objective.route.caution)
    if isinstance(objective, Objective):
        warn_of_rounding(evaluation.rounding_error)
    else:
        warn_of_approximation(objective.doubt, evaluation.rounding_error)
    return evaluation


def warn_of_approximation(doubt: str, loss: float) -> None:
    if doubt:
        warn_at_caller(
            f"the approximation did not converge, so its results may be wrong: {doubt}. Lower the "
            "kernel's variance, or bring the mean nearer the data",
            ConvergenceWarning,
        )
    warn_of_rounding(loss, PRECISE_DATA)


def _require_finite(value: float) -> None:
    if not math.isfinite(value):
        raise NumericalError(
            "the likelihood overflowed; check that the mean, the offset and the kernel's variance "
            "are on the scale of its link, such as that of a log rate"
        )
