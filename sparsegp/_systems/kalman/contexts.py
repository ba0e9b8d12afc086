"""States and corrections for several right-hand sides: a vector for each, and then one matrix."""

import math
from collections.abc import Sequence

import numpy as np

from sparsegp_backends.chain import Context

from ..._data.arrays import Array


def mixed(moments: Sequence[float], weights: Array) -> list[float]:
    """Those of the one side that is a weighted sum of the sides."""
    count = len(weights)
    vectors = _size(moments, count) * count
    return [*(np.reshape(moments[:vectors], (-1, count)) @ weights).tolist(), *moments[vectors:]]


def of_side(context: Context, weights: Array) -> Context:
    """Likewise."""
    return Context(context.previous_time, *(mixed(own, weights) for own in context[1:]))


def side_by_side(contexts: Sequence[Context]) -> Context:
    """From the context of each side alone."""

    def merged(each: Sequence[Sequence[float]]) -> list[float]:
        size = _size(each[0], 1)
        return [*np.transpose([own[:size] for own in each]).ravel().tolist(), *each[0][size:]]

    times, starts, ends = zip(*contexts, strict=True)
    return Context(times[0], merged(starts), merged(ends))


def _size(moments: Sequence[float], sides: int) -> int:
    """The b that gives b · sides + b² numbers."""
    return (math.isqrt(sides * sides + 4 * len(moments)) - sides) // 2
