"""One series in pieces. Every answer takes two passes: summaries, and then exact shares.

A linear mean takes one more between them, for the Gram matrix that gives its coefficients.
The totals that `join` itself gives would save a pass, but they are a difference of large terms
when a kernel that never forgets meets large values. The shares of the second pass are not.
"""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sparsegp_backends import chain

from .._data.arrays import Array
from .._data.observations import Observations, columns_in, read_offset
from .._data.places import Places
from .._data.units import Units
from .._fitting.diagnostics.warnings import warn_of_optimum
from .._fitting.driver import Search, maximize
from .._fitting.problem import Problem
from .._fitting.starts.initial_values import started
from .._fitting.summary import FitSummary
from .._inference.queries import read_query
from .._inference.specification import bounded, by_parameter, gradient_of, has_fields
from .._observe.query import Query
from .._parallel.caught import warn_again
from .._parallel.stores import Jobs, Progress, require_unchanged
from .._storage.atomic import PathLike
from .._systems.contract import Evaluation, require_finite, warn_of_rounding
from .._systems.fields.plan import located
from .._systems.kalman.contexts import side_by_side
from .._systems.kalman.totals import evaluation_of, join, pivot_error
from .._systems.regression import Coefficients
from .._systems.variance_repair import warn_of_doubtful
from ..errors import InputError
from ..model import SpInGP
from ..priors import Prior
from . import fields, output, tasks
from .checks import labels_of, places_of, require_one_series, require_usable
from .layout import Layout, depends_on
from .pieces import Columns, Extent, Share, extent_of
from .scales import sampled_scales
from .sources import open_source


@dataclass(frozen=True)
class PartitionedFit(FitSummary):
    """Like `FitResult`, but without the data, which stays where it was.

    Attributes:
        model: The model at the best parameters found.
        log_likelihood: log p(y) there, without any priors' density.
        converged: Whether the search ended at a maximum.
        message: Why it ended.
        evaluations: How often it evaluated the likelihood.
        n: The number of values.
    """

    model: SpInGP
    log_likelihood: float
    converged: bool
    message: str
    evaluations: int
    n: int = field()
    _flat: int = field(default=0, repr=False, kw_only=True)  # coefficients with a flat prior

    def _estimated_count(self) -> int:
        return len(self.parameters) + self._flat


class PartitionedSeries:
    """A series that is read and checked once, and then stays in place until it is closed.

    Args:
        data: A Dask or pandas data frame, a polars, Arrow or astropy table, an xarray Dataset, or
            the path of a Parquet folder or file. Partitions may come in any order, and so may the
            rows in each, but they must not overlap in time.
        time: The name of the column, or of the index, that holds numbers, dates or durations.
        value: The name of the column of values, in which NaN, null or a mask is missing.
        error: The name of the column of their standard errors, if there is one.
        series: The name of the column of labels, if the rows belong to several series.
        covariates: The names of the columns of a `LinearMean`'s covariates.
        offset: The name of a column that is added to the mean.
        location: The names of the columns of coordinates, for a field in space.
        exposure: Not supported, and refused.
        client: A `distributed.Client`. Without one, a Dask frame goes to Dask's current client if
            there is one, and anything else is streamed through this process.
        memory: The budget for data in this process, such as "500MB". The default is 1 GB.
        threads: The most to use in this process; None means every core.
        progress: Called during each pass with the partitions done, and their number.
        clean: Called as `clean(t, y, yerr)` on each partition's arrays. It returns new values, with
            NaN for missing, and a mask of the rows to keep or None.

    Attributes:
        rows: The number of rows, with or without a value.
        n: The number of values.
        mean: Their mean.
        means: That of each series, by label.
    """

    def __init__(
        self,
        data: Any,
        *,
        time: Any,
        value: Any,
        error: Any = None,
        series: Any = None,
        covariates: Any = None,
        offset: Any = None,
        location: Any = None,
        exposure: Any = None,
        client: Any = None,
        memory: int | str | None = None,
        threads: int | None = None,
        progress: Progress | None = None,
        clean: Any = None,
    ) -> None:
        if exposure is not None:
            raise InputError(
                "exposure needs the whole series in one process; use the model's own methods"
            )
        columns = Columns(
            time, value, error, clean, series, offset, *map(_names, (covariates, location))
        )
        self._source = open_source(data, columns, client, memory, threads)
        self._path = os.path.abspath(data) if isinstance(data, str | os.PathLike) else None
        self._progress, self._closed = progress, False
        self._order = list(range(self._source.store.count))
        found: list[Extent] = self.run(extent_of, dict.fromkeys(self._order, ()))
        self._source.require_all(sum(part.rows + part.untimed + part.excluded for part in found))
        self._order = [index for index in self._order if found[index].rows]
        self._order.sort(key=lambda index: (found[index].first, found[index].last))
        self.extents = [found[index] for index in self._order]
        require_one_series(self.extents)
        self.errors, self._has_offsets = error is not None, offset is not None
        self.calendar, self.time_kind = self.extents[0].calendar, self.extents[0].time_kind
        self.rows = sum(extent.rows for extent in self.extents)
        self.untimed = sum(extent.untimed for extent in found)
        self.n = sum(extent.observed for extent in self.extents)
        self.mean = math.fsum(extent.total for extent in self.extents) / self.n  # of the values
        self.means = _means(self.extents)
        self._last_layout: tuple[Any, Layout] | None = None

    def __enter__(self) -> "PartitionedSeries":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Free the memory that the pieces take."""
        self._closed = True
        self._source.store.close()

    def level(self, transform: str | None = None) -> float | dict[str, float]:
        """The mean of the values, or of each series, on that scale and less any offsets."""
        extents, gp = self.extents, SpInGP("Constant()", transform=transform)
        if gp.transform or self._has_offsets:
            extents = Layout.of(self, gp).extents
        return _means(extents) or math.fsum(extent.total for extent in extents) / self.n

    def log_likelihood(self, gp: SpInGP) -> float:
        """log p(y) under the model `gp`."""
        return self._checked_evaluation(gp, False).log_likelihood

    def log_likelihood_and_gradient(self, gp: SpInGP) -> tuple[float, Array]:
        """log p(y), and its derivatives by `gp.parameters`, of shape (len(gp.parameters),)."""
        evaluation = self._checked_evaluation(gp, True)
        return evaluation.log_likelihood, gradient_of(gp, evaluation)

    def initialized(self, gp: SpInGP) -> SpInGP:
        """As `SpInGP.initialized`: each unstated parameter gets the value a fit starts from."""
        require_usable(gp, self.extents, self.errors)
        return started(gp, sampled_scales(self, self._plan(gp)))

    def fit(
        self,
        gp: SpInGP,
        *,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        restarts: int = 0,
        rng: Any = None,
        max_iterations: int = 1000,
        callback: Callable[[int, float], None] | None = None,
        priors: Mapping[str, Prior | str] | None = None,
        explore: bool = True,
    ) -> PartitionedFit:
        """Maximise the likelihood as `SpInGP.fit` does, from the same starting values.

        Args:
            gp: The model, whose free parameters are fitted.
            bounds: (low, high) by parameter name; either may be None.
            restarts: Further searches from perturbed starts; the best result is kept.
            rng: A seed or generator for the restarts. None is the seed 0, so fits repeat.
            max_iterations: The most steps from each start.
            callback: Called after each evaluation, with their count and the best log p so far.
            priors: By parameter name, from `sparsegp.priors` or as their text.
            explore: False makes one climb from the start, and looks for no better optimum.

        Returns:
            The fitted model, and how the search ended.
        """
        gp = bounded(gp, bounds)
        require_usable(gp, self.extents, self.errors)
        scales, design = sampled_scales(self, self._plan(gp)), self._layout(gp).design
        search = Search.of(gp, bounds, priors, restarts, rng, max_iterations, explore, callback)
        best = maximize(Problem(gp, scales, self._evaluate, self.n), search)
        warn_of_optimum(best, scales)
        return PartitionedFit(best.model, *best.outcome, self.n, _flat=design.flat if design else 0)

    def predict(
        self,
        gp: SpInGP,
        t_new: Any,
        include_noise: bool = False,
        component: int | None = None,
        derivative: int = 0,
        *,
        series: Any = None,
        covariates: Any = None,
        offset: Any = None,
        location: Any = None,
    ) -> tuple[Array, Array]:
        """As `Posterior.predict`, for as many times as fit in this process.

        Args:
            gp: The model.
            t_new: (M,) times of the data's kind, in any order.
            include_noise: Add `noise_variance` to the variance, as for a new observation.
            component: The index of one term of a sum, for that term alone.
            derivative: The order of a derivative by time.
            series: The label of the series to predict: one, or one for each time.
            covariates: Their values at `t_new`, (M, C), if the data has any.
            offset: Added to the mean there; (M,), or one for all. None is 0.
            location: For a field in space, (M, D). Each new place adds states to the filter.

        Returns:
            The mean and the variance, each of shape (M,).
        """
        query = self._query(gp, t_new, include_noise, component, derivative, columns_in(locals()))
        times = query.t
        offset = read_offset(0 if offset is None else offset, len(times), times="t_new")
        order = np.argsort(times, kind="stable")
        edges = [extent.last for extent in self._layout(gp).extents[:-1]]
        parts = np.split(order, np.searchsorted(times[order], edges, side="right"))
        jobs = {
            place: (tasks.Question(query.take(rows), bool(include_noise), offset[rows]),)
            for place, rows in enumerate(parts)
            if len(rows)
        }
        mean, variance = np.empty(len(times)), np.empty(len(times))
        if jobs:
            means, variances, _ = zip(
                *self._predictions(gp, tasks.predict, jobs, query.location), strict=True
            )
            mean[order], variance[order] = np.concatenate(means), np.concatenate(variances)
        return mean, variance

    def smooth(
        self,
        gp: SpInGP,
        out: PathLike,
        include_noise: bool = False,
        component: int | None = None,
        derivative: int = 0,
        *,
        include_offset: bool = False,
    ) -> Path:
        """Write the posterior at every row, missing ones too, in order of time.

        Args:
            gp: The model.
            out: A new folder, or one of earlier predictions. The workers write it themselves.
            include_noise: Add `noise_variance` to the variance, as for a new observation.
            component: The index of one term of a sum, for that term alone.
            derivative: The order of a derivative by time.
            include_offset: Add each row's own offset to the mean.

        Returns:
            `out`, which holds Parquet files of `time`, `mean`, `variance` and `std`, and of
            any `series`, `location0`, `location1`, …. A row that lacks a covariate has NaN.
        """
        labels, count = labels_of(self.extents), len(self.extents[0].covariate_units)
        at: dict[str, Any] = {"offset": 0} if include_offset else {}
        at |= {} if labels is None else {"series": labels[:0]}
        at |= {"covariates": np.empty((0, count))} if count else {}
        at |= {"location": places[:0]} if (places := places_of(self.extents)) else {}
        query = self._query(gp, [], include_noise, component, derivative, at)
        question = tasks.Question(query, bool(include_noise), include_offset)
        with output.atomic_parts(out, len(self.extents), self._path) as paths:
            times = output.TimeColumn.of(self.extents)
            jobs = {place: (question, path, times) for place, path in enumerate(paths)}
            self._predictions(gp, output.write_part, jobs)
            output.require_written(paths, self.rows)
        return Path(out)

    def run(self, task: Callable[..., Any], jobs: Jobs) -> list[Any]:
        """One pass. Jobs go by position in `extents`; a task returns its result and warnings."""
        if self._closed:
            raise InputError("this series is closed; make a new PartitionedSeries")
        by_index = {self._order[place]: arguments for place, arguments in jobs.items()}
        outcomes = self._source.store.map(task, by_index, self._progress)
        warn_again(warning for _, caught in outcomes for warning in caught)
        return [result for result, _ in outcomes]

    def _query(
        self, gp: SpInGP, t_new: Any, noisy: bool, component: Any, derivative: int, at: Any
    ) -> Query:
        require_usable(gp, self.extents, self.errors)
        first, labels = self.extents[0], labels_of(self.extents)
        ends = np.array([first.first, self.extents[-1].last])
        units = Units(first.time_kind, first.unit, first.covariate_units)
        table = np.empty((2, len(units.covariates))) if units.covariates else None
        outline = Observations(
            ends, ends, None, table, first.calendar, units, labels, location=places_of(self.extents)
        )
        query = read_query(gp, outline, t_new, noisy, component, derivative, at)
        if "offset" in at and (derivative or component is not None):
            raise InputError("a component or a derivative has no offset; leave it out")
        # This refuses a derivative that the kernel lacks, before any pass.
        space, coefficients, *_ = gp._latent
        space.functional(coefficients, np.empty(0), query.components, query.derivative)
        return query

    def _layout(self, gp: SpInGP) -> Layout:
        if not any(key := depends_on(gp)):
            return Layout(self.extents)
        if self._last_layout is None or self._last_layout[0] != key:
            self._last_layout = key, Layout.of(self, gp)
        return self._last_layout[1]

    def _plan(self, gp: SpInGP) -> tasks.Plan:
        layout, threads = self._layout(gp), min(self._source.store.threads, gp.thread_count)
        return tasks.Plan(gp, threads, layout.fitted, layout.sides)

    def _contexts(self, gp: SpInGP, backwards: bool = False) -> list[chain.Context]:
        """The first pass, and the system of boundaries: what surrounds each piece."""
        extents = self._layout(gp).extents
        edges = [extents[0].first, *(extent.last for extent in extents)]
        places = range(len(extents))[:: -1 if backwards else 1]
        before = [-edges[place + 1] if backwards else edges[place] for place in places]
        if len(places) == 1:
            return [chain.Context(before[0])]
        plan = self._plan(gp)
        jobs = {
            place: (plan, chain.Context(time), edges[place] if backwards else None)
            for place, time in zip(places, before, strict=True)
        }
        by_side = zip(*self.run(tasks.summarize, jobs), strict=True)
        joined = [join(gp._latent.space.chain, summaries, before) for summaries in by_side]
        contexts = list(map(side_by_side, zip(*joined, strict=True))) if joined[1:] else joined[0]
        return contexts[::-1] if backwards else contexts

    def _predictions(
        self, gp: SpInGP, task: Callable[..., Any], jobs: Jobs, places: Places | None = None
    ) -> list[tasks.Prediction]:
        if has_fields(gp):
            whole, turns = self._relay(gp, "posterior", places)
            warn_of_rounding(whole.rounding_error)
            return self.run(task, {i: (self._plan(gp), turns[i], *job) for i, job in jobs.items()})
        plan, contexts = self._plan(gp), self._contexts(gp)
        # A piece's rounding reaches the others through the boundaries, so all are judged.
        totals, _, linear = self._totals(gp, False, contexts)
        overall, error = evaluation_of(totals).rounding_error, pivot_error(totals)

        def attempt(places: list[int], backwards: Sequence[Any]) -> dict[int, Any]:
            around = {
                i: tasks.Surroundings(contexts[i], linear, error, backwards[i]) for i in places
            }
            answers = self.run(task, {i: (plan, around[i], *jobs[i]) for i in places})
            return dict(zip(places, answers, strict=True))

        found = attempt(list(jobs), [None] * len(contexts))
        if unanswered := [place for place, answer in found.items() if answer is None]:
            found |= attempt(unanswered, self._contexts(gp, backwards=True))
        warn_of_rounding(overall)
        doubtful = sum(answer.doubtful for answer in found.values())
        warn_of_doubtful(doubtful)
        return list(found.values())

    def _evaluate(self, gp: SpInGP, gradient: bool) -> Evaluation:
        if has_fields(gp):
            found = self._relay(gp, "gradient" if gradient else "likelihood")[0]
        else:
            totals, derivatives, linear = self._totals(gp, gradient, self._contexts(gp))
            found = evaluation_of(totals, derivatives)
            found = linear.integrated(found) if linear else found
        value = found.log_likelihood + self._layout(gp).log_jacobian
        return by_parameter(gp, gp._latent, found._replace(log_likelihood=value))

    def _relay(self, gp: SpInGP, task: str, new: Places | None = None) -> tuple[Evaluation, Any]:
        own = located(gp.kernel, places_of(self.extents))
        sites = own.sites if new is None else Places.joined([own, new.compact]).sites
        first = fields.Turn(sites, own.sites)
        return fields.relay(self, self._plan(gp), self._layout(gp).design, first, task)

    def _totals(
        self, gp: SpInGP, gradient: bool, contexts: list[chain.Context]
    ) -> tuple[chain.Totals, list[float], Coefficients | None]:
        """Those of the residual, if a linear mean has coefficients."""
        plan, linear = self._plan(gp), None
        jobs = {place: (plan, context) for place, context in enumerate(contexts)}
        with np.errstate(all="ignore"):
            if design := self._layout(gp).design:
                gram = np.sum(self.run(tasks.gram, jobs), axis=0)
                require_finite(float(gram.sum()))
                linear = Coefficients(design, gram.reshape(design.count + 1, -1))
        more = linear.mix if linear else None, gradient
        found = self.run(tasks.evaluate, {place: job + more for place, job in jobs.items()})
        shares, derivatives = zip(*found, strict=True)
        totals = chain.Totals.of_pieces(shares)
        require_unchanged(self.n, totals.observed)
        with np.errstate(all="ignore"):
            return totals, np.sum(derivatives, axis=0).tolist(), linear

    def _checked_evaluation(self, gp: SpInGP, gradient: bool) -> Evaluation:
        require_usable(gp, self.extents, self.errors)
        evaluation = self._evaluate(gp, gradient)
        warn_of_rounding(evaluation.rounding_error)
        return evaluation


def _names(given: Any) -> tuple[Any, ...]:
    """Of one column, of several or of none."""
    several = np.iterable(given) and not isinstance(given, str)
    return tuple(given if several else [given] * (given is not None))


def _means(extents: list[Extent]) -> dict[str, float]:
    found: dict[str, list[Share]] = {}
    for extent in extents:
        for label, share in (extent.shares or {}).items():
            found.setdefault(label, []).extend([share] if share.observed else [])
    return {
        label: math.fsum(share.total for share in own) / sum(share.observed for share in own)
        for label, own in sorted(found.items())
        if own
    }
