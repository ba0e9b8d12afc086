"""What every kernel is, and how kernels add and multiply."""

import collections
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from .._data.arrays import (
    Array,
    as_frequencies,
    in_own_unit,
    read_times,
    read_times_like,
    require_all,
)
from .._data.limits import MAX_NESTING, MAX_STATE_DIM, require_memory
from .._data.scalars import has_unit, positive, real
from ..errors import InputError
from . import _spectrum
from .parameters import Status, join, plain_value, split
from .processes import Term


class Kernel:
    """An immutable covariance function of time.

    Its parameters, held ones too, are `values`, with a status each. Its `coefficients` are the
    numbers that its state-space `terms` refer to: mostly the same values.
    """

    __slots__ = ("_coefficients", "_depth", "_signature", "_size", "_statuses", "_values")

    _values: tuple[float, ...]
    _statuses: tuple[Status, ...]
    _coefficients: tuple[float, ...]
    _signature: tuple[Any, ...]  # equal for kernels that have the same terms
    _size: int
    _depth: int

    def __call__(self, t1: Any, t2: Any = None) -> Array:
        """The dense covariance matrix, by the exact formula.

        Args:
            t1: Times, (n,).
            t2: Times, (m,). None means `t1`.

        Returns:
            k(t1[i], t2[j]), (n, m).
        """
        first, kind = read_times(t1 if self._in_days else in_own_unit(t1, "t1"), "t1")
        second = first if t2 is None else read_times_like(t2, "t2", kind, (-math.inf, math.inf))
        require_memory(32.0 * first.size * second.size, "this dense matrix", "use fewer times")
        return self._formula(first[:, None], second[None, :])

    def psd(self, frequency: Any) -> Array:
        """The two-sided power spectral density, whose integral over all frequencies is k(0).

        Args:
            frequency: In cycles per unit of time, of any shape and either sign.

        Returns:
            The density, in the shape of `frequency`.

        Raises:
            InputError: The kernel is not stationary, or its spectrum has lines.
        """
        cycles = as_frequencies(frequency, "frequency", self._in_days)
        require_all(np.isfinite(cycles).ravel(), "frequency", cycles.ravel(), "it must be finite")
        return self._psd(cycles.ravel()).reshape(cycles.shape)

    @property
    def state_dim(self) -> int:
        """The number of states, b."""
        return self._size

    @property
    def summands(self) -> tuple["Kernel", ...]:
        """The components that a posterior can predict apart."""
        return (self,)

    @property
    def leaves(self) -> tuple["Leaf", ...]:
        """The named kernels in this one, from left to right."""
        raise NotImplementedError

    @property
    def labels(self) -> tuple[str, ...]:
        """Of the series that its `Shared` terms name."""
        return tuple(dict.fromkeys(label for leaf in self.leaves for label in leaf._labels))

    @property
    def values(self) -> tuple[float, ...]:
        return self._values

    @property
    def statuses(self) -> tuple[Status, ...]:
        return self._statuses

    @property
    def coefficients(self) -> tuple[float, ...]:
        return self._coefficients

    @property
    def signature(self) -> tuple[Any, ...]:
        return self._signature

    @property
    def names(self) -> tuple[str, ...]:
        """Of all the `values`: `rbf.variance`, or `sho_2.period` where a kernel occurs twice."""
        labels = [leaf._name or type(leaf).__name__.lower() for leaf in self.leaves]
        totals, seen = collections.Counter(labels), collections.Counter[str]()
        names = []
        for label, leaf in zip(labels, self.leaves, strict=True):
            seen[label] += 1
            prefix = label if totals[label] == 1 else f"{label}_{seen[label]}"
            names += [f"{prefix}.{name}" for name in leaf.parameter_names]
        return tuple(names)

    @property
    def amplitude(self) -> float:
        """The variances, added and multiplied as the kernels are: k(0), if it is stationary."""
        raise NotImplementedError

    @property
    def approximation_error(self) -> float:
        """A bound on |state-space kernel − exact formula|, as a share of `amplitude`."""
        raise NotImplementedError

    def terms(self, first: int = 0) -> list[Term]:
        """The state-space form, when this kernel's coefficients start at index `first`."""
        raise NotImplementedError

    def pull_back(self, by_coefficient: Sequence[float]) -> list[float]:
        """Derivatives by `values`, from those by `coefficients`.

        Each is by the logarithm of a positive number, and by a signed number itself.
        """
        raise NotImplementedError

    def replaced(self, values: Sequence[float], statuses: Sequence[Status]) -> Self:
        """This kernel with other `values`, which must be floats of the right sign, and statuses."""
        raise NotImplementedError

    def _formula(self, t1: Array, t2: Array) -> Array:
        raise NotImplementedError

    @property
    def _has_fields(self) -> bool:
        return any(leaf._is_field for leaf in self.leaves)

    @property
    def _in_days(self) -> bool:
        """Whether a parameter came with a unit, so that times with a unit must become days too."""
        return any(leaf._had_unit for leaf in self.leaves)

    def _counted_in_days(self) -> Self:
        kernel = self.replaced(self._values, self._statuses)
        for leaf in kernel.leaves:
            leaf._had_unit = True
        return kernel

    def _psd(self, frequency: Array) -> Array:
        return _spectrum.density(self._bands(), frequency, str(self))

    def _bands(self) -> list[_spectrum.Band]:
        return [_spectrum.Band.of(term, self._coefficients) for term in self.terms()]

    def _in_modes(self) -> "Kernel":
        """The same kernel in its fastest form, which only the structured path can take."""
        return self

    def __add__(self, other: "Kernel") -> "Kernel":
        return Sum(self, other) if isinstance(other, Kernel) else NotImplemented

    def __radd__(self, other: int) -> "Kernel":
        return self if other == 0 else NotImplemented  # the start of the built-in sum

    def __mul__(self, other: "Kernel") -> "Kernel":
        return Product(self, other) if isinstance(other, Kernel) else NotImplemented

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Kernel) or repr(self) != repr(other):
            return False
        return list(map(type, self.leaves)) == list(map(type, other.leaves))

    def __hash__(self) -> int:
        return hash(repr(self))


class Leaf(Kernel):
    """A named kernel. Its parameters and settings can be read as attributes."""

    __slots__ = ("_had_unit", "_settings")

    parameter_names: ClassVar[tuple[str, ...]]
    setting_names: ClassVar[tuple[str, ...]] = ()
    signed_names: ClassVar[tuple[str, ...]] = ()
    _has_modes: ClassVar[bool] = False
    _is_field: ClassVar[bool] = False  # a function of places, from `sparsegp.spatial`
    _name: ClassVar[str] = ""  # in the names of its parameters, if not that of its class

    def __init__(self, parameters: Sequence[Any], settings: tuple[Any, ...] = ()) -> None:
        values, statuses, self._had_unit = [], [], False
        for name, parameter in zip(self.parameter_names, parameters, strict=True):
            value, status = split(parameter, self._default(name))
            if not (isinstance(value, float) and 0 < value < math.inf):
                self._had_unit |= has_unit(value)
                value = self._checked(name, plain_value(self, name, value))
            values.append(float(value))
            statuses.append(status)
        self._build(tuple(values), tuple(statuses), settings)

    def _build(
        self, values: tuple[float, ...], statuses: tuple[Status, ...], settings: tuple[Any, ...]
    ) -> None:
        self._values = self._coefficients = values
        self._statuses, self._settings, self._depth = statuses, settings, 0
        self._signature = (type(self), settings)
        self._size = self._count_states()

    @property
    def _labels(self) -> tuple[str, ...]:
        return ()

    def _default(self, name: str) -> float:
        return 1.0

    def _checked(self, name: str, value: Any) -> float:
        check = real if name in self.signed_names else positive
        return check(value, f"{name} of {type(self).__name__}")

    def _count_states(self) -> int:
        raise NotImplementedError

    def __getattr__(self, name: str) -> Any:
        if name in self.parameter_names:
            return self._values[self.parameter_names.index(name)]
        if name in self.setting_names:
            return self._settings[self.setting_names.index(name)]
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")

    @property
    def leaves(self) -> tuple["Leaf", ...]:
        return (self,)

    @property
    def amplitude(self) -> float:
        return self._values[0]

    @property
    def approximation_error(self) -> float:
        return 0.0

    def pull_back(self, by_coefficient: Sequence[float]) -> list[float]:
        return list(by_coefficient)

    def replaced(self, values: Sequence[float], statuses: Sequence[Status]) -> Self:
        kernel = object.__new__(type(self))
        kernel._had_unit = self._had_unit
        kernel._build(tuple(values), tuple(statuses), self._settings)
        return kernel

    def _arguments(self) -> dict[str, Any]:
        """Of the constructor, less those that were left out."""
        given = (*map(join, self._values, self._statuses), *self._settings)
        pairs = zip(self.parameter_names + self.setting_names, given, strict=True)
        return {name: value for name, value in pairs if value is not None}

    @classmethod
    def _keywords(cls) -> tuple[str, ...]:
        return cls.parameter_names + cls.setting_names

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self._arguments().items())
        return f"{type(self).__name__}({arguments})"

    def __reduce__(self) -> tuple[Any, ...]:
        """By the constructor, which stays the same whatever becomes of the private fields."""
        return (
            functools.partial(type(self), **self._arguments()),
            (),
            (None, {"_had_unit": self._had_unit}),
        )


class _Combination(Kernel):
    __slots__ = ("_parts",)

    _combine: ClassVar[Any]  # sum or product

    def __init__(self, *kernels: Kernel) -> None:
        parts: list[Kernel] = []
        for kernel in kernels:
            parts += kernel._parts if isinstance(kernel, type(self)) else [kernel]
        self._build(parts)

    def _build(self, parts: list[Kernel]) -> None:
        self._parts = tuple(parts)
        values: tuple[float, ...] = ()
        coefficients: tuple[float, ...] = ()
        statuses: tuple[Status, ...] = ()
        signature, sizes, depth = [], [], 0
        for part in parts:  # one pass, since a sampler comes here on every call
            values += part._values
            coefficients += part._coefficients
            statuses += part._statuses
            signature.append(part._signature)
            sizes.append(part._size)
            depth = part._depth if part._depth > depth else depth
        self._values, self._coefficients, self._statuses = values, coefficients, statuses
        self._signature, self._size, self._depth = (
            (type(self), *signature),
            self._combine(sizes),
            depth + 1,
        )
        if self._depth > MAX_NESTING:
            raise InputError(f"the kernel nests sums and products over {MAX_NESTING} deep")
        if max(self._size, len(self._values) // 4) > MAX_STATE_DIM:
            raise InputError(
                f"the kernel has {self._size} states and {len(self._values)} parameters, and the "
                f"limits are {MAX_STATE_DIM} and {4 * MAX_STATE_DIM}; a product multiplies the "
                "numbers of states, so use fewer factors or lower orders"
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._parts

    def _located(self, first: int = 0) -> Iterator[tuple[Kernel, int]]:
        """Each part, and the index of its first coefficient."""
        for part in self._parts:
            yield part, first
            first += len(part._coefficients)

    @property
    def parts(self) -> tuple[Kernel, ...]:
        return self._parts

    @property
    def leaves(self) -> tuple[Leaf, ...]:
        return tuple(leaf for part in self._parts for leaf in part.leaves)

    @property
    def amplitude(self) -> float:
        return self._combine(part.amplitude for part in self._parts)

    def pull_back(self, by_coefficient: Sequence[float]) -> list[float]:
        return [
            derivative
            for part, first in self._located()
            for derivative in part.pull_back(
                by_coefficient[first : first + len(part._coefficients)]
            )
        ]

    def replaced(self, values: Sequence[float], statuses: Sequence[Status]) -> Self:
        parts, first = [], 0
        for part in self._parts:
            end = first + len(part._values)
            parts.append(part.replaced(values[first:end], statuses[first:end]))
            first = end
        kernel = object.__new__(type(self))
        kernel._build(parts)
        return kernel

    def _formula(self, t1: Array, t2: Array) -> Array:
        return np.asarray(self._combine(part._formula(t1, t2) for part in self._parts))


class Sum(_Combination):
    """k₁ + k₂ + …"""

    __slots__ = ()
    _combine = staticmethod(sum)

    @property
    def summands(self) -> tuple[Kernel, ...]:
        return self._parts

    @property
    def approximation_error(self) -> float:
        return sum(p.amplitude * p.approximation_error for p in self._parts) / self.amplitude

    def terms(self, first: int = 0) -> list[Term]:
        return [term for part, start in self._located(first) for term in part.terms(start)]

    def _psd(self, frequency: Array) -> Array:
        return np.asarray(sum(part._psd(frequency) for part in self._parts))

    def _bands(self) -> list[_spectrum.Band]:
        return [band for part in self._parts for band in part._bands()]

    def _in_modes(self) -> Kernel:
        return Sum(*(part._in_modes() for part in self._parts))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self._parts))


class Product(_Combination):
    """k₁ · k₂ · …"""

    __slots__ = ()
    _combine = staticmethod(math.prod)

    def __init__(self, *kernels: Kernel) -> None:
        if any(kernel.labels for kernel in kernels):
            raise InputError("a Shared cannot be a factor; put the whole product inside it")
        if sum(kernel._has_fields for kernel in kernels) > 1:
            raise InputError(
                "a field cannot multiply another field, only a kernel in time; add the two, or "
                "give a Matérn field a lengthscale for each coordinate"
            )
        super().__init__(*kernels)

    @property
    def approximation_error(self) -> float:
        return sum(part.approximation_error for part in self._parts)

    def terms(self, first: int = 0) -> list[Term]:
        choices = itertools.product(*(part.terms(start) for part, start in self._located(first)))
        return [functools.reduce(Term.times, choice) for choice in choices]

    def _bands(self) -> list[_spectrum.Band]:
        choices = itertools.product(*(part._bands() for part in self._parts))
        return [functools.reduce(_spectrum.Band.times, choice) for choice in choices]

    def __repr__(self) -> str:
        return " * ".join(f"({p!r})" if isinstance(p, Sum) else repr(p) for p in self._parts)
