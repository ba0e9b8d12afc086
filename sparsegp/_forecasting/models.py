"""From a caller's `gp` and keywords to functions that fit one series. They pickle."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from .._data.axis import TimeAxis, parse_unit
from .._data.observations import COLUMNS, Observations
from .._data.units import Column
from .._fitting.starts.own_mean import own_mean
from .._parallel.caught import catching
from ..auto import auto_fit
from ..errors import InputError
from ..io.about import keywords_of
from ..likelihoods import parse
from ..model import SpInGP
from ..results import FitResult

FitOne = Callable[[Observations, TimeAxis], FitResult]
DEFAULT = "default"


def named_models(gp: Any) -> dict[str, SpInGP | None]:
    """From one model, a list of them or a mapping by name. None is the default model."""
    if isinstance(gp, Mapping):
        models = {str(name): own for name, own in gp.items()}
    else:
        models = {}
        for own in gp if isinstance(gp, list | tuple) else [gp]:
            name = str(own.kernel) if isinstance(own, SpInGP) else DEFAULT
            models[f"{name} #{len(models) + 1}" if name in models else name] = own
    if not models:
        raise InputError("gp is empty; give at least one model, or None for the default")
    for own in models.values():
        if not (own is None or isinstance(own, SpInGP)):
            raise InputError(f"a model must be a SpInGP or None, got {type(own).__name__}")
    return models


def fitters(
    models: Mapping[str, SpInGP | None], keywords: Mapping[str, Any], center: bool = False
) -> dict[str, FitOne]:
    """Each model gets the keywords that its own fit takes. One that none takes is refused."""
    found, unused = dict[str, FitOne](), set(keywords)
    for name, gp in models.items():
        if center and gp is not None and gp.mean != 0:
            raise InputError("center=True sets each series' mean; leave out the model's own")
        taken = _keywords_taken(auto_fit if gp is None else SpInGP.fit)
        own = {key: value for key, value in keywords.items() if key in taken}
        unused -= taken
        if gp is None:
            found[name] = functools.partial(_fit_default, own)
        else:
            found[name] = functools.partial(_fit_stated, gp, center, own)
    for key in sorted(unused):
        if key in _keywords_taken(auto_fit):
            raise InputError(f"{key}= is for the default model; state it in gp, or leave gp out")
        raise InputError(f"{key}= is no keyword of the model's fit; check its spelling")
    if isinstance(likelihood := keywords.get("likelihood"), str):
        parse(likelihood)  # or a slip would fail every series, one by one
    return found


def fitted(fit: Callable[..., FitResult], data: Observations, **keywords: Any) -> FitResult:
    """`fit` is `auto_fit`, or the `fit` of a model."""
    y = Column(data.y, data.units.y) if data.units.y else data.y  # a mean may have a unit too
    return fit(data.own_times(data.t), y, data.yerr, **keywords_of(data), **keywords)


def centred(gp: SpInGP, data: Observations) -> SpInGP:
    """With the mean of the data's own values."""
    mean = own_mean(data, gp.transform, gp.likelihood)
    with catching():  # the caller has had the model's own warnings
        return gp.replace(mean=mean)


def axis_of(data: Observations, zone: str | None, keywords: Mapping[str, Any]) -> TimeAxis:
    """Of times that came in that zone, unless the keywords of `auto_fit` say more."""
    if not data.calendar:
        unit = "days" if data.time_kind.name == "durations" else keywords.get("time_unit")
        return TimeAxis(unit=unit and parse_unit(unit, "time_unit"))
    zone = keywords.get("zone") or zone
    return TimeAxis("datetime" if zone or (data.t % 1).any() else "date", "days", zone)


def _fit_default(keywords: dict[str, Any], data: Observations, axis: TimeAxis) -> FitResult:
    return fitted(auto_fit, data, **({"zone": axis.zone} if axis.zone else {}) | keywords)


def _fit_stated(
    gp: SpInGP, center: bool, search: dict[str, Any], data: Observations, _: TimeAxis
) -> FitResult:
    return fitted((centred(gp, data) if center else gp).fit, data, **search)


def _keywords_taken(fit: Callable[..., Any]) -> set[str]:
    parameters = inspect.signature(fit).parameters.values()
    return {each.name for each in parameters if each.kind is each.KEYWORD_ONLY} - set(COLUMNS)
