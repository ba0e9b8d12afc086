"""Which of the default models a request gets."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from .default import Default, Request
from .latent import choose_latent_default
from .single import choose_default


def choose(request: Request) -> Default:
    """The default model, ready to be fitted. It gives no warnings."""
    if request.holidays:
        raise InputError("holidays are not supported yet")
    r = request
    if r.likelihood:
        found, likelihood = choose_latent_default(
            r.data, r.axis, r.likelihood, r.mean, r.threads, r.fitting, r.lags
        )
        return replace(found, likelihood=likelihood)
    r = _without_offset(r)
    stated = r.transform, r.mean, r.noise_variance, r.threads, r.fitting, r.lags
    return choose_default(r.data, r.axis, *stated)


def _without_offset(request: Request) -> Request:
    """An offset is on one scale, so it leaves "auto" no choice."""
    data = request.data
    if data.offset is None:
        return request
    if request.transform != "log":
        data = replace(data, y=data.y - data.offset, offset=None)
        return replace(request, data=data, transform=None)
    factor = np.exp(-data.offset)
    yerr = None if data.yerr is None else data.yerr * factor
    return replace(request, data=replace(data, y=data.y * factor, yerr=yerr, offset=None))
