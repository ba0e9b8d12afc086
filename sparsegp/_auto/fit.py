"""Fit a series with no kernel given."""

from typing import Any

from .._data.axis import TimeAxis
from .._data.caller import warn_at_caller
from .._data.observations import Observations
from .._data.units import DATES, DURATIONS
from .._fitting import approximate
from .._fitting.driver import fit_quietly
from .._fitting.options import Search
from .._inference.approximate.objective import warn_of_approximation
from .._inference.extras import read_likelihood
from .._systems.contract import warn_of_rounding
from ..errors import ConvergenceWarning, InputError
from ..likelihoods import Likelihood
from ..model import SpInGP
from ..results import FitResult
from .latent import choose_latent_default
from .single import choose_default

_AXES = {DATES.name: TimeAxis("datetime", "days"), DURATIONS.name: TimeAxis(unit="days")}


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
) -> FitResult[SpInGP]:
    """Fit the default model of `sparsegp fit`: a trend, the series' cycles, wander and noise.

    Args:
        t: (N,) times in any order. Dates and durations tell it where to look for daily, weekly and
            yearly cycles. With plain numbers, the periods come from the values.
        y: (N,) values; NaN is missing.
        yerr: (N,) standard deviations of the values, or one for all.
        series: The label of each point's series, (N,). The model is then one shared process and one
            for each series, with each series' own mean and noise, and "auto" takes no logarithm.
        exposure: Each value is the average over t ± exposure / 2; (N,), or one for all.
        lags: With `series`, as `SpInGP` takes them: {"line": None} finds that series' lag.
        transform: "log", None, or "auto", which takes the logarithm if that fits better, the
            values are positive and there is no `yerr`.
        threads: The most threads to use; None means every core.
        likelihood: As `SpInGP` takes it. The model is then on the link's scale, with no transform.
        inference: "laplace" or "ep", for that likelihood.
        offset: With a likelihood, added to the mean; (N,), or one for all.
        trials: For a `Binomial` likelihood; (N,), or one for all.

    Returns:
        An ordinary fit. `result.model` shows what was chosen, and `result.posterior` forecasts.
    """
    data = Observations.read(t, y, yerr, None, series, exposure, offset, trials).copy()
    axis = _AXES.get(data.time_kind.name, TimeAxis())
    if approximation := read_likelihood(likelihood, inference):
        if transform not in ("auto", "none", None):
            raise InputError("transform is not supported with a likelihood; leave it out")
        default, likelihood = choose_latent_default(
            data, axis, approximation[0], threads=threads, lags=lags
        )
    elif offset is not None or trials is not None:
        raise InputError("in auto_fit, offset and trials need a likelihood")
    else:
        default = choose_default(data, axis, transform, threads=threads, lags=lags)
    model = SpInGP(
        default.kernel._counted_in_days() if data.time_kind.unit else default.kernel,
        default.noise_variance,
        default.mean,
        threads=threads,
        transform=default.transform,
        lags=default.lags,
        likelihood=likelihood,
        inference=inference,
    )
    best = (approximate.fit_quietly if approximation else fit_quietly)(
        model, data, Search(**default.search)
    )
    if not best.converged:
        warn_at_caller(f"the fit did not converge: {best.message}", ConvergenceWarning)
    for doubt in default.doubts:
        warn_at_caller(doubt, ConvergenceWarning)
        best = best._replace(message=f"{best.message}; {doubt}")
    if approximation:
        warn_of_approximation("", best.evaluation.rounding_error)
    else:
        warn_of_rounding(best.evaluation.rounding_error)
    if default.sampled:
        best = best._replace(message=f"estimated from {default.sampled:,} points")
    return FitResult(default.freed(best.model), data, *best.outcome, priors=dict(default.priors))
