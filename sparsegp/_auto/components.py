"""Names for the parts of a kernel, as a planner would call them."""

from .._data.axis import DAY, SECONDS_IN, parse_unit
from ..kernels import Kernel, Periodic
from ..model import SpInGP

_CALENDAR = {"Yearly": SECONDS_IN["years"], "Weekly": 7 * DAY, "Daily": DAY}
_SAME_PERIOD = 0.005  # as a share; a year of 365 days is a year


def component_names(model: SpInGP, time_unit: str | None = "days") -> dict[str, list[int]]:
    """The summands of a model's kernel, grouped by what they describe.

    Args:
        model: The default model, or any other.
        time_unit: What its times count, or None if that is unknown. Dates count days.

    Returns:
        The indices that `component=` takes, by name. "Trend" has all that does not repeat. Each
        cycle is "Yearly", "Weekly", "Daily", or such as "Cycle of 17 days". Fields in space are
        "Places" if they are constant, and else "Local changes".
    """
    unit = time_unit and parse_unit(time_unit, "time_unit")
    groups: dict[str, list[int]] = {"Trend": []}
    for index, summand in enumerate(model.kernel.summands):
        groups.setdefault(_name(summand, unit), []).append(index)
    return {name: indices for name, indices in groups.items() if indices}


def _name(summand: Kernel, unit: str | None) -> str:
    periods = [leaf.period for leaf in summand.leaves if isinstance(leaf, Periodic)]
    if summand._has_fields and not periods:
        return "Places" if all(leaf._is_field for leaf in summand.leaves) else "Local changes"
    if not periods:
        return "Trend"
    if not unit:
        return f"Cycle of {periods[0]:.4g}"
    for name, seconds in _CALENDAR.items():
        if abs(periods[0] * SECONDS_IN[unit] / seconds - 1) < _SAME_PERIOD:
            return name
    return f"Cycle of {periods[0]:.4g} {unit}"
