"""The default model: what is fitted when no kernel is given. docs/forecasting.md describes it."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ._auto.choice import choose
from ._auto.components import component_names
from ._auto.default import Request
from ._data.axis import TimeAxis, parse_unit
from ._data.caller import warn_at_caller
from ._data.containers import unwrap, zone_of
from ._data.observations import Observations, columns_in
from ._data.units import DATES, DURATIONS
from ._fitting import progress
from ._fitting.driver import fit_quietly
from ._fitting.optimize.lbfgs import Optimum
from ._fitting.optimize.penalty import read_priors
from ._fitting.options import Search
from ._inference.approximate.inference import warn_of_approximation
from ._inference.arguments import read_likelihood
from ._inference.objective import Objective
from ._observe.mean import Mean, read_mean
from ._systems.contract import warn_of_rounding
from ._systems.fields.plan import warn_of_fields
from .errors import ConvergenceWarning, InputError, SparseGPWarning
from .likelihoods import Likelihood
from .means import LinearMean
from .model import SpInGP
from .priors import Prior
from .results import FitResult

__all__ = ["AutoFit", "auto_fit", "component_names", "default_model"]


@dataclass(eq=False)
class AutoFit(FitResult[SpInGP]):
    """What `auto_fit` arrived at. Level shifts, outliers and holidays are in `model.mean`.

    Attributes:
        notes: Sentences on what was chosen, where the model does not show why.
        suggestion: A model that would describe the data better, or None.
        pilot_rows: If not 0, the parameters come from a pilot fit on this many rows, and are no
            exact optimum of `model`.
        bounds: Those of the fit, by parameter name.
    """

    notes: tuple[str, ...] = ()
    suggestion: str | None = None
    pilot_rows: int = 0
    bounds: dict[str, tuple[float, float | None]] = field(default_factory=dict, repr=False)

    def _refitted(self, bounds: Any = None) -> Self:
        return replace(super()._refitted(self.bounds), pilot_rows=0)


def auto_fit(
    t: Any,
    y: Any,
    yerr: Any = None,
    *,
    series: Any = None,
    exposure: Any = None,
    lags: Any = None,
    transform: str | None = "auto",
    threads: int | None = None,
    likelihood: Likelihood | str | None = None,
    inference: str | None = None,
    offset: Any = None,
    trials: Any = None,
    covariates: Any = None,
    location: Any = None,
    neighbours: Any = None,
    metric: str = "euclidean",
    holidays: str | None = None,
    time_unit: str | None = None,
    zone: str | None = None,
    mean: Mean | None = None,
    noise_variance: Any = None,
    backend: str = "auto",
    form: str = "auto",
    priors: Mapping[str, Prior | str] | None = None,
    restarts: int = 0,
    rng: Any = None,
    max_iterations: int = 1000,
    callback: Callable[[int, float], None] | None = None,
) -> AutoFit:
    """Fit the default model of `sparsegp fit`: a trend, the series' cycles, wander and noise.

    The arguments that are not listed here are those of `SpInGP` and of its `fit`.

    Args:
        t: (N,) times in any order. Dates and durations tell it where to look for daily, weekly and
            yearly cycles. With plain numbers, the periods come from the values.
        y: (N,) values; NaN is missing.
        covariates: (N, C), which the mean is linear in.
        series: The label of each point's series, (N,). The model is then one shared process and one
            for each series, with each series' own mean and noise.
        location: Coordinates (N, D), or areas (N,). The model then has a field that changes quickly
            and one that lasts, or if `t` is None just one. Beyond two coordinates, each has a
            lengthscale of its own, as an altitude needs.
        neighbours: Those of the areas, as `spatial.BYM2` takes them.
        metric: "sphere" if the coordinates are longitude and latitude in degrees.
        holidays: A country's ISO code, such as "US" or "DE-BY". Each of its holidays gets an
            effect, which shrinks to zero where the data show none.
        time_unit: What plain numbers in `t` count, such as "hours".
        zone: The time zone whose clock the cycles and holidays follow. By default, that of `t`.
        mean: None is chosen from the data. A `LinearMean` gains the level shifts and outliers that
            are found, and from the degree 1 it takes the place of the default's own trend.
        noise_variance: A start or `fixed(...)`. None is chosen from the data.
        transform: "log", None, or "auto", which takes the logarithm where the forecast gains by
            it. Errors, covariates, an offset, a mean and a noise speak of the values' own scale,
            and keep it.
        priors: By parameter name; they replace the default's own.

    Returns:
        An ordinary fit. `result.model` shows what was chosen, and `result.posterior` forecasts.
    """
    request, own_priors = _request(locals(), fitting=True), read_priors(priors)
    with progress.reporting(callback):
        default = choose(request)
        why = "the default model of this series takes its values from a pilot fit"
        if default.sampled and own_priors:
            raise InputError(f"a prior cannot apply, as {why}; state the model with a kernel")
        if default.sampled and restarts:
            warn_at_caller(f"restarts have no effect, as {why}", SparseGPWarning)
        model = default.model(request, backend=backend, form=form, inference=inference)
        search = Search(
            default.bounds,
            priors=default.priors | own_priors,
            explore=False,
            restarts=restarts,
            rng=rng,
            max_iterations=max_iterations,
            tolerance=default.tolerance,
        )
        done = default.climbed and request.may_hold and backend == form == "auto"
        if done and not default.sampled and max_iterations >= default.climbed:
            evaluation = Objective(model, request.data, "likelihood").evaluate(model, False)
            best = Optimum(model, evaluation, evaluations=default.climbed)
        else:
            best = fit_quietly(model, request.data, search)
    if not best.converged:
        warn_at_caller(f"the fit did not converge: {best.message}", ConvergenceWarning)
    for doubt in default.doubts:
        warn_at_caller(doubt, ConvergenceWarning)
        best = best._replace(message=f"{best.message}; {doubt}")
    if model.likelihood:
        warn_of_approximation("", best.evaluation.rounding_error)
    else:
        warn_of_rounding(best.evaluation.rounding_error)
    warn_of_fields(best.model.kernel, request.data.location)
    if default.sampled:
        best = best._replace(message=f"values from a pilot fit on {default.sampled:,} rows")
    return AutoFit(
        default.freed(best.model),
        request.data,
        *best.outcome,
        metadata={"default_model": True},
        priors=dict(search.priors),
        notes=default.notes,
        suggestion=default.suggestion,
        pilot_rows=default.sampled,
        bounds=default.bounds,
    )


def default_model(t: Any, y: Any, yerr: Any = None, **keywords: Any) -> SpInGP:
    """The model that `auto_fit` starts from, with its arguments, at the medians of its priors."""
    call = inspect.signature(auto_fit).bind(t, y, yerr, **keywords)
    call.apply_defaults()
    request = _request(call.arguments, fitting=False)
    settings = {name: call.arguments[name] for name in ("backend", "form", "inference")}
    return choose(request).model(request, **settings)


def _request(given: Mapping[str, Any], fitting: bool) -> Request:
    """From the arguments of `auto_fit`, by name."""
    t, y, columns = given["t"], given["y"], columns_in(given)
    if "location" not in columns and (given["neighbours"] is not None or t is None):
        raise InputError("neighbours, and t=None, are for data in space; pass location= too")
    t = np.zeros(unwrap(y, "y").array.shape[:1]) if t is None else t
    data = Observations.read(t, y, given["yerr"], **columns).copy()
    transform, mean = given["transform"], given["mean"]
    if transform not in ("auto", "log", "none", None):
        raise InputError(f'transform must be "auto", "log" or None; got {transform!r}')
    likelihood, _ = read_likelihood(given["likelihood"], given["inference"]) or (None, None)
    if likelihood and transform == "log":
        raise InputError("transform is not supported with a likelihood; leave it out")
    if likelihood and given["noise_variance"] is not None:
        raise InputError("a likelihood takes the place of noise_variance; leave one out")
    if data.trials is not None and not likelihood:
        raise InputError('trials need a likelihood; pass likelihood="binomial"')
    if mean is None and data.covariates is not None:
        mean = LinearMean()
    request = Request(data, _axis(data, given), threads=given["threads"], fitting=fitting)
    return replace(
        request,
        transform=None if transform == "none" else transform,
        mean=None if mean is None else read_mean(mean),
        noise_variance=given["noise_variance"],
        lags=given["lags"],
        likelihood=likelihood,
        holidays=given["holidays"],
        neighbours=given["neighbours"],
        metric=given["metric"],
        may_hold=not (given["priors"] or given["restarts"]),
    )


def _axis(data: Observations, given: Mapping[str, Any]) -> TimeAxis:
    kind, unit = data.time_kind.name, given["time_unit"]
    if kind != DATES.name and given["zone"]:
        raise InputError("zone is for dates, and t holds none; leave it out")
    if kind not in (DATES.name, DURATIONS.name):
        return TimeAxis(unit=unit and parse_unit(unit, "time_unit"))
    if unit and parse_unit(unit, "time_unit") != "days":
        raise InputError(f"time_unit is for plain numbers, and t holds {kind}; leave it out")
    if kind == DURATIONS.name:
        return TimeAxis(unit="days")
    return TimeAxis("datetime", "days", given["zone"] or zone_of(given["t"]))
