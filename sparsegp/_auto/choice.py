"""Which of the default models a request gets."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from .clock import on_local_clock
from .default import Default, Request
from .holidays import checked_holidays, with_shrunken_holidays
from .latent import default_under_likelihood
from .places import default_of_places
from .several import default_of_series
from .single import default_of_one


def choose(request: Request) -> Default:
    """The default model, ready to be fitted."""
    if request.lags and request.data.series is None:
        raise InputError("lags need several series; pass series=, with a label for each time")
    request, notes = checked_holidays(request)
    default = on_local_clock(request, _choose)
    return replace(default, notes=(*notes, *default.notes))


def _choose(request: Request) -> Default:
    if request.data.location is not None:
        default = default_of_places(request)
    elif request.likelihood:
        default = default_under_likelihood(request)
    elif request.data.series is not None:
        default = default_of_series(_without_offset(request))
    else:
        default = default_of_one(_without_offset(request))
    return with_shrunken_holidays(default, request) if request.holidays else default


def _without_offset(request: Request) -> Request:
    """An offset is on one scale, so it leaves "auto" no choice."""
    data = request.data
    if data.offset is None:
        return request
    if request.transform != "log":
        less = replace(data, y=data.y - data.offset, offset=None)
        return replace(request, data=less, transform=None)
    factor = np.exp(-data.offset)
    yerr = None if data.yerr is None else data.yerr * factor
    return replace(request, data=replace(data, y=data.y * factor, yerr=yerr, offset=None))
