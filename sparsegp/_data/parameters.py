"""The table of a model's parameters: for each name, its place, its domain, value and status."""

import enum
from collections.abc import Mapping, Sequence
from typing import NamedTuple

NOISE, LAGS, LIKELIHOOD = "noise_variance", "lags", "likelihood"


class Status(enum.Enum):
    FREE = enum.auto()
    FIXED = enum.auto()
    UNSTATED = enum.auto()  # free, and a fit starts it from the data


_FIXED = Status.FIXED  # an enum's members are slow to find

# A value and its status
Entry = tuple[float, Status]


class ParameterTable(NamedTuple):
    """The kernel's parameters, the noise that all points have, and then those of the `groups`.

    Derivatives come back in the same order: by a signed value itself, and by a positive one's
    logarithm.
    """

    places: Mapping[str, int]  # by name
    signed: tuple[bool, ...]  # whether each may have either sign; the others are positive
    noise: int  # its place, which is also the number of the kernel's parameters
    groups: Mapping[str, Mapping[str, int]]  # the places of each series' noise, say, by label
    free: list[int] = []  # noqa: RUF012  # the places of those that are not held
    values: tuple[float, ...] = ()
    statuses: tuple[Status, ...] = ()

    def extended(self, groups: Mapping[str, Mapping[str, Entry]]) -> "ParameterTable":
        """With these groups after the noise."""
        places, signed, located = dict(self.places), self.signed, {}
        values, statuses = self.values, self.statuses
        for group, entries in groups.items():
            if entries:
                located[group] = {key: place for place, key in enumerate(entries, len(values))}
                places |= {f"{group}.{key}": place for key, place in located[group].items()}
                signed += (group == LAGS,) * len(entries)
                more_values, more_statuses = zip(*entries.values(), strict=True)
                values, statuses = values + more_values, statuses + more_statuses
        return ParameterTable(places, signed, self.noise, located).replaced(values, statuses)

    def replaced(
        self, values: Sequence[float], statuses: Sequence[Status], free: list[int] | None = None
    ) -> "ParameterTable":
        fields = (*self[:4], free or _free(statuses), tuple(values), tuple(statuses))
        return tuple.__new__(ParameterTable, fields)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.places)

    def values_of(self, group: str) -> dict[str, float]:
        return {key: self.values[place] for key, place in self.groups.get(group, {}).items()}

    def entries_of(self, group: str) -> dict[str, Entry]:
        places = self.groups.get(group, {})
        return {key: (self.values[place], self.statuses[place]) for key, place in places.items()}

    def has_free(self, group: str) -> bool:
        return any(status is not _FIXED for _, status in self.entries_of(group).values())


def _free(statuses: Sequence[Status]) -> list[int]:
    return [place for place, status in enumerate(statuses) if status is not _FIXED]
