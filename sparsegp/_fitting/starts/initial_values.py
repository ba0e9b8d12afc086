"""Starting values from the data, for the parameters that were left unstated."""

import functools
import math
from collections.abc import Collection
from typing import Any

import numpy as np

from ..._data.arrays import Array
from ..._data.parameters import LAGS
from ..._inference.specification import Model, Specification, has_series, with_statuses
from ..._systems.contract import ROUNDOFF, WARN_ABOVE, require_finite
from ...errors import InputError
from ...kernels import (
    SHO,
    Constant,
    Cosine,
    IntegratedWiener,
    Kernel,
    Linear,
    Periodic,
    Product,
    QuasiPeriodic,
    Shared,
    Sum,
    Wiener,
)
from ...kernels._general import GeneralLeaf
from ...kernels._shared import _of_parts
from ...kernels.base import Leaf
from ...kernels.parameters import Status, join
from ...spatial import Field
from ..layout import Layout, ParameterArrays
from ..optimize.coordinates import Coordinates, open_limits
from ..periodogram import Peak
from ..scales import Scales
from ..terms import own_names
from .sequential import StartBuilder, with_unit_variances

_GROWTH: dict[type, int] = {Wiener: 1, IntegratedWiener: 3}  # as a power of time
_VARIANCES = {"variance", "a", "ma0"}  # the names of the parameter that sets a leaf's size
_SIGNIFICANT = 3.0  # a prominence beyond log(frequencies), which noise reaches one time in 20
_SIDE_LOBES, _BROAD = 3.0, 0.02  # a peak's width: in cycles per span, and of its own frequency
_ROUNDING_MARGIN = 0.1  # of the rounding error that is warned of, as a fit may raise the variance


def _unit_variance(leaf: Leaf, scales: Scales) -> float:
    """How much the leaf varies over the data when its parameter is 1.

    A walk is sized by its steps: the way from its origin to the data only adds an offset.
    """
    if isinstance(leaf, Field):
        return leaf._typical_variance
    if isinstance(leaf, Linear):
        return (float(np.abs(scales.t[[0, -1]] - leaf.origin).max()) or 1.0) ** 2
    return scales.correlation_time ** _GROWTH[type(leaf)] if type(leaf) in _GROWTH else 1.0


def _statuses(leaf: Leaf) -> dict[str, Status]:
    """By name, but for the parameters that the leaf starts itself."""
    pairs = zip(leaf.parameter_names, leaf.statuses, strict=True)
    return {name: status for name, status in pairs if name not in own_names(leaf)}


def _unstated(leaf: Leaf) -> set[str]:
    return {name for name, status in _statuses(leaf).items() if status is Status.UNSTATED}


def _variance_shares(kernel: Kernel, variance: float, scales: Scales) -> list[float]:
    """For each leaf: summands share, and a product's first unstated factor takes it."""
    if isinstance(kernel, Sum):
        share = variance / len(kernel.parts)
        return [v for part in kernel.parts for v in _variance_shares(part, share, scales)]
    if isinstance(kernel, Product):
        is_unstated = [all(_unstated(leaf) & _VARIANCES for leaf in p.leaves) for p in kernel.parts]
        stated = math.prod(
            p.amplitude for p, o in zip(kernel.parts, is_unstated, strict=True) if not o
        )
        taker = is_unstated.index(True) if any(is_unstated) else None
        return [
            value
            for index, part in enumerate(kernel.parts)
            for value in _variance_shares(
                part, variance / stated if index == taker else 1.0, scales
            )
        ]
    return [variance / _unit_variance(kernel.leaves[0], scales)]


def _variances(kernel: Kernel, scales: Scales) -> tuple[list[float], list[float]]:
    """For each leaf: its variance, and by what its lengthscale must grow to carry an offset."""
    summands, square = kernel.summands, scales.offset**2 if scales.varies else 0.0
    levels = [all(isinstance(leaf, Constant) for leaf in part.leaves) for part in summands]
    share = scales.variance / max(levels.count(False), 1)
    shares, stretches = [share] * len(summands), [1.0] * len(summands)
    if any(levels):
        shares = [max(square, 0.1 * share) if level else share for level in levels]
    elif square > share and not any(type(leaf) in _GROWTH for leaf in kernel.leaves):
        able = [at for at, part in enumerate(summands) if not isinstance(part, Cosine)] or [0]
        slow = [
            at for at in able if not any(name.endswith("period") for name in summands[at].names)
        ]
        carrier = (slow or able)[-1]
        power = min(2 * summands[carrier].state_dim - 1, 5)  # keeps a Matérn's fast part as it is
        shares[carrier], stretches[carrier] = share + square, (1 + square / share) ** (1 / power)
    return (
        [v for pair in zip(summands, shares, strict=True) for v in _variance_shares(*pair, scales)],
        [s for part, s in zip(summands, stretches, strict=True) for _ in part.leaves],
    )


def _periods(kernel: Kernel, scales: Scales, rng: Any) -> dict[int, float]:
    """By the place of each leaf that wants one. Kernels with sharper peaks choose first."""
    wanting, taken = [], []
    for place, leaf in enumerate(kernel.leaves):
        if "period" in _statuses(leaf).keys() - _unstated(leaf):
            taken.append(leaf.period)
        elif "period" in _unstated(leaf) or (isinstance(leaf, GeneralLeaf) and _unstated(leaf)):
            wanting.append((isinstance(leaf, SHO | GeneralLeaf), isinstance(leaf, Periodic), place))
    if not wanting:
        return {}
    peaks, periods, slow = list(scales.peaks), {}, 5 * scales.correlation_time
    if rng is not None:
        peaks = [peaks[at] for at in rng.permutation(len(peaks))]
    for broad, harmonic, place in sorted(wanting):
        peaks = [p for p in peaks if all(_are_apart(p.period, other, scales) for other in taken)]
        broad = broad or isinstance(kernel.leaves[place], QuasiPeriodic)
        noise = math.log(scales.spectrum.frequency_count) if peaks else 0.0
        if not peaks or (broad and rng is None and peaks[0].prominence <= noise + _SIGNIFICANT):
            periods[place], slow = slow, slow / 3
        else:
            periods[place] = _fundamental(peaks[0], scales) if harmonic else peaks[0].period
        taken.append(periods[place])
    return periods


def _are_apart(period: float, other: float, scales: Scales) -> bool:
    """Not within each other's side lobes, or a broad peak's width."""
    return abs(1 / period - 1 / other) > max(_SIDE_LOBES / scales.span, _BROAD / other)


def _fundamental(peak: Peak, scales: Scales) -> float:
    """The period whose first harmonics stand out most, if this peak is one of them."""

    def support(period: float) -> float:
        found = (scales.spectrum.at(period / h).prominence for h in range(1, 5))
        return sum(math.log1p(prominence) / math.sqrt(h) for h, prominence in enumerate(found, 1))

    multiples = [n * peak.period for n in (2, 3) if 2 * n * peak.period < scales.span]
    return max([peak.period, *multiples], key=support)


def starting_values(model: Specification, scales: Scales, rng: Any = None) -> list[float]:
    """A value for each free parameter. With `rng`, unstated periods take the peaks in any order."""
    require_finite(scales.variance + scales.offset * scales.offset)
    if has_series(model):
        return _joint_values(model, scales, rng)
    table = ParameterArrays(model)
    if table.unstated[: table.noise].any():
        table.values[: table.noise] = _kernel_values(model.kernel, scales, rng)
    if table.unstated[table.noise]:
        table.values[table.noise] = scales.noise
    return table.values[table.free].tolist()


def guessed(model: Specification, scales: Scales, _: object, rng: Any = None) -> Specification:
    """A `Propose` that makes no search."""
    return model.at(starting_values(model, scales, rng))


def _joint_values(model: Specification, scales: Scales, rng: Any) -> list[float]:
    """With `rng`, any of the series may shape the processes."""
    propose = functools.partial(guessed, rng=rng)
    layout = Layout(model, scales.thinned())
    values = layout.values
    if layout.unstated.any():
        anchor = rng.choice(layout.labels) if rng else None
        builder = StartBuilder(layout, propose, guessed, open_limits(model))
        values = with_unit_variances(layout, builder.built(anchor))
    return values[layout.free].tolist()


def _kernel_values(kernel: Kernel, scales: Scales, rng: Any) -> list[float]:
    def wants_lengthscale(leaf: Leaf) -> bool:
        if isinstance(leaf, GeneralLeaf):
            return bool(_unstated(leaf))
        return "lengthscale" in _unstated(leaf) and not isinstance(leaf, Periodic)

    lengthscales = _spread_lengthscales(scales, sum(map(wants_lengthscale, kernel.leaves)))
    periods, values = _periods(kernel, scales, rng), []
    rows = zip(kernel.leaves, *_variances(kernel, scales), strict=True)
    for place, (leaf, variance, stretch) in enumerate(rows):
        lengthscale = stretch * lengthscales.pop(0) if wants_lengthscale(leaf) else 1.0
        period = periods.get(place) or getattr(leaf, "period", scales.span)
        new = {"variance": variance, "lengthscale": lengthscale, "period": period}
        new |= {"quality": 2.0, "decay": 10 * period}
        if isinstance(leaf, GeneralLeaf) and _unstated(leaf):
            suggested = leaf._suggested(variance, lengthscale, period)
            new = dict(zip(leaf.parameter_names, suggested, strict=True))
        new |= {name: leaf._range(name, scales.likelihood.data)[0] for name in own_names(leaf)}
        own = zip(leaf.parameter_names, leaf.values, leaf.statuses, strict=True)
        wanted = [new.get(name, v) if status is Status.UNSTATED else v for name, v, status in own]
        if isinstance(leaf, GeneralLeaf):  # whose suggestions and stated values may not agree
            try:
                leaf.replaced(wanted, leaf.statuses)
            except InputError:
                wanted = list(leaf.values)
        values += wanted
    return values


def _spread_lengthscales(scales: Scales, count: int) -> list[float]:
    """Short to long, so that equal kernels do not start, and stay, alike."""
    if count < 2:
        return [scales.correlation_time] if count else []
    shortest = math.sqrt(scales.spacing * scales.correlation_time)
    longest = max(math.sqrt(scales.span * scales.correlation_time), 3 * shortest)
    return np.geomspace(shortest, longest, count).tolist()


def restart_values(
    model: Specification, scales: Scales, rng: np.random.Generator, afresh: bool
) -> Array:
    """A perturbed start: about the model's own, or `afresh` about what the data suggest.

    A period's peak is narrow, so a period is kept, or marginal from the periodogram if unstated.
    """
    periods = [at for at, name in enumerate(model.kernel.names) if name.endswith(".period")]
    model = reopened(model, periods) if afresh else model
    widths = [0 if name.endswith(".period") else 1.0 for name in model.parameters]
    start, sizes = model.at(starting_values(model, scales, rng)), None
    if has_series(model):
        layout = Layout(model, scales)
        sizes = layout.widths(start)[layout.free]
    return Coordinates(start, open_limits(model), (), sizes).values(rng.normal(0, widths))


def reopened(model: Specification, kept: Collection[int | None]) -> Specification:
    """With every free parameter unstated, but for those at the indices `kept`."""
    rows = enumerate(statuses_of(model))
    statuses = [s if s is Status.FIXED or at in kept else Status.UNSTATED for at, s in rows]
    return with_statuses(model, statuses)


def statuses_of(model: Specification) -> list[Status]:
    """Of the kernel's values, then of the noise, and then of the extras."""
    return list(model._table.statuses)


def with_near_origins(model: Model, scales: Scales) -> Model:
    """Moves a walk's default origin to one span before the data, if it is too far for rounding.

    It also does so to make room for a free lag. But the walk's variance must be unstated, or a
    flat linear mean must make the origin irrelevant.
    """
    if not model._latent.space.varying:
        return model
    first, origin = float(scales.t[0]), float(scales.t[0]) - scales.span
    if has_series(model):  # whose series may differ in unit: the smoothest loses most
        scales = min(scales.by_series.values(), key=lambda own: own.scatter / own.variance)
    lagged = any(name.startswith(f"{LAGS}.") for name in model.parameters)
    degree = getattr(model.mean, "degree", None)
    if degree is None or getattr(model.mean, "prior_variance", None) is not None:
        degree = -1

    def moved(part: Kernel, weighted: bool = False) -> Kernel:
        if isinstance(part, Sum):
            return Sum(*(moved(each, weighted) for each in part.parts))
        if isinstance(part, Shared):
            return _of_parts(moved(part.kernel, Status.UNSTATED in part.statuses), part._loadings)
        if isinstance(part, Wiener | IntegratedWiener) and part.origin == 0:
            reach = (first / scales.correlation_time) ** _GROWTH[type(part)] * scales.variance
            movable = weighted or Status.UNSTATED in part.statuses or degree >= part.state_dim - 1
            far = origin > 0 and ROUNDOFF * reach > _ROUNDING_MARGIN * WARN_ABOVE * scales.scatter
            if movable and (far or (lagged and origin < 0)):
                return type(part)(join(part.variance, part.statuses[0]), origin)
        return part

    return with_kernel(model, moved(model.kernel))


def with_kernel(model: Model, kernel: Kernel) -> Model:
    return model._rebuilt(kernel)


def started(model: Model, scales: Scales) -> Model:
    """The model at its starting values."""
    model = with_near_origins(model, scales)
    return model.at(starting_values(model, scales))
