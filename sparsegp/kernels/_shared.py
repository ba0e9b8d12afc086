"""One process that several series see, each in its own way."""

from collections.abc import Mapping, Sequence
from typing import Any

from .._data.arrays import Array
from .._data.labels import by_label
from .._data.scalars import quoted, real
from ..errors import InputError
from .base import Kernel, Leaf, _Combination
from .parameters import Parameter, join
from .processes import Sharing, Term

ByLabel = Mapping[Any, Parameter] | Sequence[str]


class Loadings(Leaf):
    """The weights and slopes of a `Shared`, as a leaf whose settings are their labels."""

    __slots__ = ()
    _name = "shared"

    @property
    def parameter_names(self) -> tuple[str, ...]:  # type: ignore[override]
        weighted, sloped = self._settings
        return (*(f"weights.{s}" for s in weighted), *(f"slopes.{s}" for s in sloped))

    signed_names = parameter_names  # type: ignore[assignment]

    def __init__(self, weights: dict[str, Parameter], slopes: dict[str, Parameter]) -> None:
        self._settings = (tuple(weights), tuple(slopes))
        super().__init__([*weights.values(), *slopes.values()], self._settings)

    @property
    def _labels(self) -> tuple[str, ...]:
        return sum(self._settings, ())

    def _checked(self, name: str, value: Any) -> float:
        kind, _, label = name.partition(".")
        return real(value, f"{kind}[{quoted(label)}]")

    def _default(self, name: str) -> float:
        return float(name.startswith("weights"))

    def _count_states(self) -> int:
        return 0

    def _by_label(self, values: Sequence[Any]) -> dict[str, dict[str, Any]]:
        (weighted, sloped), count = self._settings, len(self._settings[0])
        return {
            "weights": dict(zip(weighted, values[:count], strict=True)),
            "slopes": dict(zip(sloped, values[count:], strict=True)),
        }

    def _arguments(self) -> dict[str, Any]:
        return self._by_label(list(map(join, self._values, self._statuses)))


class Shared(_Combination):
    """One process f, of which the series s sees weights[s] · f + slopes[s] · f′.

    A label that is left out counts as a held 0. A sum of such terms is a linear coregionalisation,
    and a term with one label is that series' own process. Only the products of the kernel's
    amplitude with the weights and slopes count, so hold its variance, or one weight.

    Args:
        kernel: That of f.
        weights: By label: a number of either sign, `fixed(...)`, or None for a fit to start it from
            the data. A list of labels leaves them all unstated.
        slopes: Likewise, for the derivative of f by time.
    """

    __slots__ = ()
    _combine = staticmethod(sum)

    def __init__(
        self, kernel: Kernel, weights: ByLabel | None = None, slopes: ByLabel | None = None
    ) -> None:
        if not isinstance(kernel, Kernel):
            raise InputError(f"Shared takes a kernel first, such as Matern32(); got {kernel!r}")
        if kernel.labels:
            raise InputError("a Shared cannot hold another; add the two, or multiply their weights")
        loadings = Loadings(
            {} if weights is None else by_label(weights, "weights"),
            sloped := {} if slopes is None else by_label(slopes, "slopes"),
        )
        if not loadings.labels:
            raise InputError('Shared needs a label, as in weights={"rv": 1.0, "bis": -0.5}')
        for part in kernel.summands if sloped else ():
            if min(term.smoothness for term in part.terms()) < 1:
                raise InputError(
                    f"slopes names {quoted(next(iter(sloped)))}, but {part} is too rough to have "
                    "a slope; use a smoother kernel, such as Matern32 or SHO, or leave out slopes"
                )
        self._build([kernel, loadings])

    @property
    def kernel(self) -> Kernel:
        """That of the process itself."""
        return self._parts[0]

    @property
    def weights(self) -> dict[str, float]:
        """By label."""
        return self._loadings._by_label(self._loadings.values)["weights"]

    @property
    def slopes(self) -> dict[str, float]:
        """By label."""
        return self._loadings._by_label(self._loadings.values)["slopes"]

    @property
    def amplitude(self) -> float:
        return self.kernel.amplitude

    @property
    def approximation_error(self) -> float:
        return self.kernel.approximation_error

    def terms(self, first: int = 0) -> list[Term]:
        start = first + len(self.kernel.coefficients)
        places = self._loadings._by_label(range(start, start + len(self._loadings.values)))
        sharing = Sharing(**places)
        return [term._replace(sharing=sharing) for term in self.kernel.terms(first)]

    @property
    def _loadings(self) -> Loadings:
        assert isinstance(self._parts[1], Loadings)
        return self._parts[1]

    def _formula(self, t1: Array, t2: Array) -> Array:
        raise InputError("a Shared differs from series to series; ask its .kernel for a covariance")

    def _psd(self, frequency: Array) -> Array:
        raise InputError("a Shared differs from series to series; ask its .kernel for a spectrum")

    def __repr__(self) -> str:
        given = [f"{name}={own!r}" for name, own in self._loadings._arguments().items() if own]
        return f"Shared({', '.join([repr(self.kernel), *given])})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _of_parts, self._parts


def _of_parts(kernel: Kernel, loadings: Loadings) -> Shared:
    shared = object.__new__(Shared)
    shared._build([kernel, loadings])
    return shared
