"""The calendar that dates keep: business days, opening hours, or a certain day of each month."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.axis import DAY, SECONDS_IN

MONTH = SECONDS_IN["months"] / DAY
_ONE_DAY, _ONE_MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
_LAST = 31  # as a day of the month, which shorter months cut down to their own last
_SHARE = 0.8  # of the dates that must keep a rule; holidays move or remove the others
_FEWEST = 5  # dates that can show a rule about weekdays, which a few would keep by chance
_WEEKEND = (2, 3)  # as days since a Thursday, which 1970-01-01 was

DayRule = Callable[[np.ndarray], np.ndarray]  # from months to one day in each


@dataclass(frozen=True)
class Cycle:
    """The same moments of every period, such as Monday to Friday of every week."""

    first: np.ndarray  # the local times of one period, from the last that has data
    days: int  # in a period

    @property
    def step(self) -> float:
        return self.days / len(self.first)

    def at(self, steps: np.ndarray) -> np.ndarray:
        """The local times so many steps after the last of the data."""
        turns, places = np.divmod(steps, len(self.first))
        return self.first[places] + turns * self.days * _ONE_DAY


@dataclass(frozen=True)
class Monthly:
    """One or two days of every `stride`-th month."""

    rules: tuple[DayRule, ...]
    stride: int
    last: np.datetime64  # the local time of the last of the data

    @property
    def step(self) -> float:
        return self.stride * MONTH / len(self.rules)

    def at(self, steps: np.ndarray) -> np.ndarray:
        """The local times so many steps after the last of the data."""
        day, month = self.last.astype("M8[D]"), self.last.astype("M8[M]")
        # A roll to a business day can carry the last date into a neighbouring month.
        near = np.stack(
            [rule(month + np.arange(-1, 2) * _ONE_MONTH) for rule in self.rules], axis=1
        )
        shift, place = divmod(int(np.abs(near - day).argmin()), len(self.rules))
        turns, places = np.divmod(steps + place, len(self.rules))
        months = month + (shift - 1 + self.stride * turns) * _ONE_MONTH
        days = np.stack([rule(months) for rule in self.rules])[places, np.arange(len(steps))]
        return days + (self.last - day)


def monthly(local: np.ndarray) -> Monthly | None:
    """The rule that most of these rising local times keep, if they come about once a month."""
    days, months = local.astype("M8[D]"), local.astype("M8[M]")
    gaps = np.diff(days).astype(int)
    if not len(gaps) or (usual := np.sort(gaps)[(len(gaps) - 1) // 2]) < 13:
        return None
    numbers = (days - months).astype(int) + 1
    if usual < 20:
        early, late = (numbers[half] for half in (numbers < numbers.min() + 8, numbers > 14))
        if not len(late) or len(days) < _FEWEST:
            return None
        pair = (_day(int(early.max())), _day(int(late.max())))
        kept = ((pair[0](months) == days) | (pair[1](months) == days)).all()
        return Monthly(pair, 1, local[-1]) if kept else None
    best, most = None, _SHARE - 1e-9
    for rule in _day_rules(days, numbers, gaps):
        kept = rule(months) == days
        if not kept.all():
            kept |= (rule(months - _ONE_MONTH) == days) | (rule(months + _ONE_MONTH) == days)
        if (share := np.count_nonzero(kept) / len(kept)) > most:
            best, most = rule, share
        if share == 1:
            break
    return None if best is None else Monthly((best,), round(usual / MONTH), local[-1])


def months_from(local: np.ndarray, stride: int) -> Monthly:
    """Every `stride`-th month, on the data's day of the month, or else on that of the last."""
    found, last = monthly(local), local[-1]
    if found and len(found.rules) == 1:
        return Monthly(found.rules, stride, last)
    number = int((last.astype("M8[D]") - last.astype("M8[M]")).astype(int)) + 1
    return Monthly((_day(number),), stride, last)


def weekly(local: np.ndarray) -> Cycle | None:
    """The weekdays and times of day that these rising local times fill, if they leave some out."""
    days = local.astype("M8[D]")
    if len(local) < _FEWEST:
        return None
    numbers, clocks = days.astype(int), np.unique(local - days)
    spanned = np.bincount(np.arange(numbers[0], numbers[-1] + 1) % 7, minlength=7)
    seen = np.bincount(np.unique(numbers) % 7, minlength=7)
    # One weekend shows that weekends are closed. Any other day must be absent three times.
    closed = (seen == 0) & (spanned >= 3)
    closed[list(_WEEKEND)] |= not seen[list(_WEEKEND)].any() and spanned[list(_WEEKEND)].all()
    nightly = len(clocks) > 1 and seen.sum() >= 3 and _has_break(clocks)
    slots = spanned[~closed].sum() * len(clocks)
    if not (closed.any() or nightly) or (closed.sum() == 6 and len(clocks) == 1):
        return None
    if len(local) < _SHARE * (slots - len(clocks) + 1) or slots > 2 * len(local):
        return None
    week = days[-1] + np.flatnonzero(~np.roll(closed, -numbers[-1])) * _ONE_DAY
    moments = (week[:, None] + clocks).ravel()
    earlier = moments < local[-1]
    return Cycle(np.append(moments[~earlier], moments[earlier] + 7 * _ONE_DAY), 7)


def _has_break(clocks: np.ndarray) -> bool:
    """Whether times of day leave a gap of twice their usual one, as closing hours do."""
    gaps = np.sort(np.diff(clocks, append=clocks[0] + _ONE_DAY))
    return bool(gaps[-1] >= 2 * gaps[(len(gaps) - 1) // 2])


def _day_rules(days: np.ndarray, numbers: np.ndarray, gaps: np.ndarray) -> Iterator[DayRule]:
    """The rules worth trying, the simplest first."""
    usual = int(np.bincount(numbers).argmax())
    fixed = dict.fromkeys([_LAST] * (usual >= 28) + [int(numbers.max()), usual])
    yield from map(_day, fixed)
    if len(days) < _FEWEST or (not (gaps % gaps.min()).any() and not gaps.min() % 7):
        return  # every fourth week is no day of the month
    if np.is_busday(days).all():
        for number in dict.fromkeys([*fixed, 1, int(numbers.min())]):
            yield from (_business_day(number, roll) for roll in ("preceding", "following"))
    weekday = "".join("01"[int(n == (days[-1].astype(int) + 3) % 7)] for n in range(7))
    yield from (_weekday(weekday, count) for count in (0, 1, 2, 3, -1))


def _day(number: int) -> DayRule:
    def rule(months: np.ndarray) -> np.ndarray:
        last = (months + _ONE_MONTH).astype("M8[D]") - _ONE_DAY
        return np.minimum(months.astype("M8[D]") + (number - 1) * _ONE_DAY, last)

    return rule


def _business_day(number: int, roll: Any) -> DayRule:
    return lambda months: np.asarray(np.busday_offset(_day(number)(months), 0, roll))


def _weekday(mask: str, count: int) -> DayRule:
    """Such as the third Friday, for a `count` of 2, or the last one, for -1."""
    return lambda months: np.busday_offset(
        (months + int(count < 0) * _ONE_MONTH).astype("M8[D]"), count, "forward", mask
    )
