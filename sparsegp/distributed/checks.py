"""What a series in pieces refuses, before any pass over the data."""

import itertools
from typing import Any

import numpy as np

from .._data.labels import Labels
from .._data.observations import LEAST_NOISE
from .._data.places import Places
from .._inference.labels import require_labels
from .._inference.specification import has_fields
from .._observe.clock import wall_days
from .._observe.mean import require_linear_mean
from .._systems.fields.plan import located
from ..errors import InputError
from ..model import SpInGP
from .pieces import Extent


def require_partitionable(gp: SpInGP) -> None:
    """Refuse a model that only the path in one process can honour."""
    if not isinstance(gp, SpInGP):
        raise InputError(f"the model must be a SpInGP, got {type(gp).__name__}")
    if gp.backend not in ("auto", "btd"):
        problem, cure = f"the backend {gp.backend}", "use the backend btd or auto"
    elif gp.form == "precision":
        problem, cure = "the precision form", "use the form augmented or auto"
    elif not gp.structured:
        problem, cure = "structured=False", "leave it out"
    elif gp.lags:
        problem, cure = "a lag", "leave out lags, and take any known one off its series' times"
    elif gp.likelihood is not None:
        problem, cure = f"the likelihood {gp.likelihood!r}", "use Gaussian noise"  # type: ignore[attr-defined]
    else:
        return
    raise InputError(f"{problem} needs the whole series in one process; for one in pieces, {cure}")


def require_one_series(extents: list[Extent]) -> None:
    if not extents:
        raise InputError("the data has no rows; at least one is needed")
    if not any(extent.observed for extent in extents):
        raise InputError("every value is missing; at least one is needed")
    for earlier, later in itertools.pairwise(extents):
        if earlier.time_kind != later.time_kind:
            raise InputError(
                f"of {earlier.name} and {later.name}, one has {earlier.time_kind.name} for times "
                f"and one has {later.time_kind.name}; store them all alike"
            )
        if earlier.unit != later.unit:
            raise InputError(
                f"the values of {earlier.name} are in {earlier.unit or 'no unit'}, and those of "
                f"{later.name} in {later.unit or 'no unit'}; store them all alike"
            )
        if later.first < earlier.last:
            raise InputError(
                f"{earlier.name} and {later.name} overlap in time: one runs from "
                f"{_shown(earlier.first, earlier)} to {_shown(earlier.last, earlier)}, and the "
                f"other starts at {_shown(later.first, later)}. Sort the rows across partitions "
                "first, as Dask's frame.sort_values(time) does; or, if these are several series, "
                "fit them by group"
            )


def _shown(time: float, extent: Extent) -> str:
    return str(np.datetime64(round(time * 86400e3), "ms")) if extent.calendar else repr(time)


def labels_of(extents: list[Extent], with_values: bool = False) -> Labels | None:
    """With one point for each label."""
    shares = (pair for extent in extents for pair in (extent.shares or {}).items())
    names = sorted({label for label, share in shares if share.observed or not with_values})
    return Labels(tuple(names), np.arange(len(names))) if names else None


def places_of(extents: list[Extent]) -> Places | None:
    parts = [extent.places for extent in extents if extent.places is not None]
    return Places.joined(parts) if parts else None


def require_usable(gp: SpInGP, extents: list[Extent], has_errors: bool) -> None:
    require_partitionable(gp)
    require_labels(gp, labels_of(extents))
    if has_fields(gp):
        located(gp.kernel, places_of(extents))
    require_linear_mean(gp.mean, extents[0].covariate_units or None)
    kind = extents[0].time_kind
    in_days = gp.kernel._in_days or getattr(gp.mean, "_had_unit", False)
    if in_days and kind.name == "numbers" and kind.unit:
        raise InputError(
            "the model was given with units, so it counts in days, but the times were read in "
            f"{kind.unit}; convert their column with .to(u.day), or give plain parameters"
        )
    gp._latent.space.require_domain(wall_days(np.array([extents[0].first]), gp.clock), "t")
    noise = gp.noise_variance
    exact = (
        [s for s, own in noise.items() if own < LEAST_NOISE] if isinstance(noise, dict) else None
    )
    if not (noise < LEAST_NOISE if exact is None else exact):
        return
    if not has_errors:
        raise InputError(
            "noise_variance is 0 and there is no error, but for a series in pieces the noise must "
            "be positive; give a noise_variance, or use the model's own methods in one process"
        )
    for extent in extents:
        shares = extent.shares or {}
        parts: list[Any] = [extent] if exact is None else [shares[s] for s in exact if s in shares]
        if not all(part.least_error**2 >= LEAST_NOISE for part in parts):
            raise InputError(
                f"{extent.name}: an error is 0 and so is noise_variance; "
                "correct the row, or give a positive noise_variance"
            )
