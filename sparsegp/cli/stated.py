"""The values of the model's flags, from their text and back."""

import argparse
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from sparsegp import LinearMean, SpInGP, kernels, likelihoods, priors
from sparsegp._data.axis import TimeAxis
from sparsegp._data.labels import listed
from sparsegp._data.scalars import quoted
from sparsegp.errors import InputError
from sparsegp.kernels._notation import STRING as STRING
from sparsegp.kernels._notation import Reader
from sparsegp.kernels._notation import double_quoted as double_quoted
from sparsegp.kernels.parameters import Parameter, Status

from .options import GAUSSIAN, is_by_label

_UNIT = re.compile("[A-Za-z]*")


class _Values(Reader):
    """With an `axis`, a number may have a unit of time."""

    axis: TimeAxis | None = None

    def number(self) -> float:
        number = float(super().number())
        unit = self.token(_UNIT, "a unit") if self.axis else ""
        if self.axis and unit and number:
            return math.copysign(self.axis.span(f"{abs(number)!r}{unit}", self.what), number)
        return number


def by_label(text: str, flag: str, axis: TimeAxis | None = None) -> dict[str, Parameter]:
    """Such as rv=0.1,bis=fixed(2), or the same as a dict."""
    reader = _Values(text, flag)
    reader.axis = axis
    found = reader.by_label() if text.lstrip().startswith("{") else reader.entries()
    if not (found and reader.ended):
        reader.fail("write LABEL=VALUE, with commas between several, and odd labels in quotes")
    return found


def as_flag(value: Any, held: bool) -> str:
    """The reverse of `by_label`, or a plain number."""
    if isinstance(value, Mapping):
        values = {label: kernels.fixed(own) if held else own for label, own in value.items()}
        return double_quoted(repr(values))
    return repr(kernels.fixed(value) if held else value)


def require_series(named: Sequence[str], labels: Sequence[str], flag: str) -> None:
    for label in named:
        if not labels:
            raise InputError(
                f"{flag} names the series {quoted(label)}; say which column has the labels, "
                "with --series COL"
            )
        if label not in labels:
            raise InputError(
                f"{flag} names the series {quoted(label)}, but the data's are {listed(labels)}"
            )


def lags(texts: Sequence[str], axis: TimeAxis, labels: Sequence[str]) -> dict[str, Parameter]:
    found: dict[str, Parameter] = {}
    for text in texts:
        own = {text: None} if text in labels else by_label(text, "--lag", axis)
        if twice := [label for label in own if label in found]:
            raise InputError(f"--lag names the series {quoted(twice[0])} twice; give it once")
        found |= own
    require_series(list(found), labels, "--lag")
    if found and sum(not isinstance(lag, kernels.Fixed) for lag in found.values()) == len(labels):
        raise InputError("only differences of lags can be fitted; leave one series out of --lag")
    return found


def mean(given: float | str | None) -> Any:
    if not isinstance(given, str):
        return given
    return {s: float(own) for s, own in by_label(given, "--mean").items() if own is not None}


@dataclass(frozen=True)
class MeanFlags:
    """The terms of the mean that follow from the times. Their dates depend on the file's zone."""

    shift: Sequence[str] | None = None
    outlier: Sequence[str] | None = None
    event_variance: float | None = None
    holidays: str | None = None
    holiday_variance: str | None = None
    clock: str | None = None

    @classmethod
    def of(cls, args: argparse.Namespace) -> "MeanFlags":
        flags = cls(**{field.name: getattr(args, field.name, None) for field in fields(cls)})
        if flags.holiday_variance and not flags.holidays:
            raise InputError("--holiday-variance is for --holidays; give that too")
        if flags.event_variance is not None and not (flags.shift or flags.outlier):
            raise InputError("--event-variance is for --shift and --outlier; give one of them")
        return flags

    def arguments(self, axis: TimeAxis) -> dict[str, Any]:
        """Those of a `LinearMean`. Holidays whose variance is left out are not among them."""
        if (self.holidays or self.clock) and not axis.calendar:
            flag = "--holidays" if self.holidays else "--clock"
            raise InputError(f"{flag} needs dates, and the file's times are plain numbers")
        found: dict[str, Any] = {
            "shifts": [axis.instant(text, "--shift") for text in self.shift or ()],
            "outliers": [axis.instant(text, "--outlier") for text in self.outlier or ()],
            "event_variance": self.event_variance,
        }
        if text := self.holiday_variance:
            variance = {} if text == "{}" else _one_or_by_label(text, "--holiday-variance")
            found |= {"holidays": self.holidays, "holiday_variance": variance}
        return {name: value for name, value in found.items() if value not in (None, [])}


def _one_or_by_label(text: str, flag: str) -> Any:
    try:
        return by_label(text, flag) if is_by_label(text) else float(text)
    except ValueError:
        raise InputError(f"{flag} takes a number, or one by name; got {quoted(text)}") from None


def mean_flags(model: SpInGP, axis: TimeAxis) -> list[str]:
    """The flags that give the model's mean, and the clock that it reads."""
    own, flags = model.mean, [f"--clock={model.clock}"] if model.clock else []
    if not isinstance(own, LinearMean):
        return [*flags, "--mean", as_flag(own, held=False)]
    flags += ["--trend", str(own.degree)]
    axis = replace(axis, zone=None) if model.clock else axis
    for flag, times in (("--shift", own.shifts), ("--outlier", own.outliers)):
        flags += [f"{flag}={text}" for text in axis.format(np.array(times))] if times else []
    if own.event_variance:
        flags += ["--event-variance", repr(own.event_variance)]
    if own.holidays:
        variances = as_flag(dict(own.holiday_variance), held=False)
        flags += ["--holidays", own.holidays, "--holiday-variance", variances]
    return flags


def held(model: SpInGP) -> SpInGP:
    """With the parameters of its kernel and of its Gaussian noise fixed."""
    kernel, noise = model.kernel, model.noise_variance
    kernel = kernel.replaced(kernel.values, [Status.FIXED] * len(kernel.values))
    if isinstance(noise, Mapping):
        by_series = {label: kernels.fixed(own) for label, own in noise.items()}
        return model.replace(kernel=kernel, noise_variance=by_series)
    return model.replace(kernel=kernel, noise_variance=kernels.fixed(noise))


def noise_variance(text: str | None) -> Any:
    if text is None:
        return None
    if is_by_label(text):
        return by_label(text, "--noise-variance")
    held = re.fullmatch(r"\s*fixed\((.*)\)\s*", text)
    try:
        value = float(held[1] if held else text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise InputError(
            f"--noise-variance must be a number from 0 up, or 'fixed(V)' to hold it; got {text!r}"
        )
    return kernels.fixed(value) if held else value


def likelihood(text: str | None) -> likelihoods.Likelihood | None:
    if text is None or text.lower() in GAUSSIAN:
        return None
    try:
        return likelihoods.parse(text)
    except InputError as error:
        raise InputError(f"--likelihood: {error}") from None


def prior(text: str) -> tuple[str, priors.Prior]:
    """A parameter's name may end in a label, which can hold any sign."""
    found = re.fullmatch(r"(.+)=(\s*\w+\s*\(.*)", text, re.DOTALL)
    name, own = found.groups() if found else text.partition("=")[::2]
    if not own or ("(" in name and not found):
        raise InputError(
            f"--prior takes NAME=PRIOR, such as 'noise_variance=LogNormal(0.1, 1)'; got {text!r}"
        )
    try:
        return name.strip(), priors.parse(own)
    except InputError as error:
        raise InputError(f"--prior: {error}") from None
