"""When a normal score marks an outlier."""

_FALSE_ALARM = 0.05  # the chance that a right model gives any


def threshold_among(count: int) -> float:
    """The size of a normal score that stands out among so many."""
    from statistics import NormalDist

    return -NormalDist().inv_cdf(_FALSE_ALARM / 2 / count)
