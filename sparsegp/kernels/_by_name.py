"""A kernel's arguments under flat names, such as `matern32__lengthscale`, for grid searches."""

from collections.abc import Iterator, Mapping
from typing import Any

from .._data.scalars import has_unit
from ..errors import InputError
from ._shared import Shared
from .base import Kernel, Leaf, Product, Sum
from .parameters import Fixed, Status, join, plain_value, split


def arguments_of(kernel: Kernel) -> dict[str, Any]:
    """Every parameter as a constructor takes it, and every setting."""
    found: dict[str, Any] = {}
    for label, leaf in _labelled(kernel):
        given = (*map(join, leaf.values, leaf.statuses), *leaf._settings)
        names = leaf.parameter_names + leaf.setting_names
        found |= {f"{label}__{name}": value for name, value in zip(names, given, strict=False)}
    return found


def with_arguments(kernel: Kernel, changes: Mapping[str, Any]) -> Kernel:
    """A name may have a dot for its `__`, or lack its label if no other leaf has that argument."""
    known, by_label = list(arguments_of(kernel)), dict[str, dict[str, Any]]()
    for given, value in changes.items():
        name = given.replace(".", "__")
        matches = [key for key in known if name in (key, key.partition("__")[2])]
        if len(matches) != 1:
            problem = "is ambiguous" if matches else "is no argument of the kernel"
            raise InputError(f"{given!r} {problem}; use one of {', '.join(matches or known)}")
        label, _, own = matches[0].partition("__")
        by_label.setdefault(label, {})[own] = value
    leaves = (_changed(leaf, by_label.get(label, {})) for label, leaf in _labelled(kernel))
    changed = _rebuilt(kernel, leaves)
    values = (split(value, 1.0)[0] for value in changes.values())
    return changed._counted_in_days() if kernel._in_days or any(map(has_unit, values)) else changed


def _labelled(kernel: Kernel) -> Iterator[tuple[str, Leaf]]:
    names, first = kernel.names, 0
    for leaf in kernel.leaves:
        yield names[first].partition(".")[0] if leaf.values else "", leaf
        first += len(leaf.values)


def _changed(leaf: Leaf, changes: dict[str, Any]) -> Leaf:
    """A held parameter stays held at its new value."""
    values, statuses = list(leaf.values), list(leaf.statuses)
    for index, name in enumerate(leaf.parameter_names):
        if name in changes:
            given = changes[name]
            if statuses[index] is Status.FIXED and not isinstance(given, Fixed | None):
                given = Fixed(given)
            value, statuses[index] = split(given, leaf._default(name))
            values[index] = leaf._checked(name, plain_value(leaf, name, value))
    leaf = leaf.replaced(values, statuses)
    settings = {name: changes[name] for name in leaf.setting_names if name in changes}
    return type(leaf)(**leaf._arguments() | settings) if settings else leaf


def _rebuilt(kernel: Kernel, leaves: Iterator[Leaf]) -> Kernel:
    if isinstance(kernel, Sum | Product):
        return type(kernel)(*[_rebuilt(part, leaves) for part in kernel.parts])
    if isinstance(kernel, Shared):
        return Shared(_rebuilt(kernel.kernel, leaves), **next(leaves)._arguments())
    return next(leaves)
