"""Whether the labels of some points fit those that a model names."""

from collections.abc import Collection, Mapping
from typing import Any

from .._data.labels import Labels, listed
from .._data.limits import MAX_SERIES
from .._data.parameters import NOISE
from .._data.scalars import quoted
from .._observe.mean import MarginalizedMean
from ..errors import InputError
from .specification import Specification, has_series, named_labels, too_many_series


def require_labels(model: Specification, series: Labels | None, of_data: bool = True) -> None:
    """Refuses labels that do not fit the model's own, in data or else in a query."""
    mean = model._parts.mean
    if isinstance(mean, MarginalizedMean) and series and len(series.present) > MAX_SERIES:
        raise too_many_series(len(series.present))
    if not (has_series(model) or isinstance(mean, dict)):
        return
    named = named_labels(model)
    if series is not None:
        _require_known(series.present, named)
        if of_data:
            _require_used(series.names, named)
    elif model.labels:
        raise InputError(
            f"the model has the series {listed(model.labels)}, so pass series=: one label for each "
            "time, or one for all"
        )


def noise_of(model: Specification, series: Labels | None) -> Any:
    """The noise variance of points with these labels: one number, or one for each."""
    noise = model.noise_variance
    if not isinstance(noise, dict):
        return noise
    require_labels(model, series, False)
    return series.spread(noise) if series is not None else 0.0


def _require_known(labels: Collection[str], named: Mapping[str, Collection[str]]) -> None:
    """Refuses a point's label that the model cannot place. `named` has each argument's labels."""
    if named[NOISE]:
        known, cure = named[NOISE], f"give it a {NOISE}"
    elif named["kernel"]:
        known = dict.fromkeys(label for own in named.values() for label in own)
        cure = "give it a weight, which may be fixed(0)"
    else:
        return
    for label in labels:
        if label not in known:
            raise InputError(
                f"series has the label {quoted(label)}, but the model's are {listed(known)}; "
                f"correct it, or {cure}"
            )


def _require_used(labels: Collection[str], named: Mapping[str, Collection[str]]) -> None:
    """Refuses a model's label that nothing else knows: a misspelt one would count for nothing."""
    known = dict.fromkeys((*(named[NOISE] or named["kernel"]), *labels))
    for argument, own in named.items():
        for label in own:
            if label not in known:
                raise InputError(
                    f"{argument} names the label {quoted(label)}, but the series are "
                    f"{listed(known)}; correct it, or leave it out"
                )
