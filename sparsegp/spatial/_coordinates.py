"""Fields with a formula: Matérn's of the distance, and a value of its own for each place."""

import functools
import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.polynomial import Polynomial

from .._data.arrays import Array
from .._data.observations import Observations
from .._data.places import Sites, indices_among
from ..errors import InputError
from ..kernels.parameters import Parameter, join
from ._field import Field, coordinates_of, diameter
from ._structure import DenseStructure, Rows, Setting, Structure, identity

EARTH_RADIUS = 6371.0  # km
# The work grows as the cube: at this many, one time takes seconds, and its matrices 200 MB each.
MAX_DENSE_PLACES = 5000
_METRICS = ("euclidean", "sphere")
_START, _LEAST, _MOST = 0.3, 1e-4, 1e2  # a lengthscale in a fit, beside the places' extent
_UNDERFLOW = 700.0


class _Matern(Field):
    __slots__ = ()
    _is_dense = True
    _polynomial: ClassVar[tuple[float, ...]]

    def __init__(
        self,
        variance: Parameter = None,
        lengthscale: Parameter | Sequence[Parameter] = None,
        metric: str = "euclidean",
    ) -> None:
        if metric not in _METRICS:
            raise InputError(f"metric must be one of {', '.join(_METRICS)}; got {metric!r}")
        several = np.iterable(lengthscale) and not isinstance(lengthscale, str)
        given: Any = lengthscale if several else [lengthscale]
        if several and (metric == "sphere" or not len(given)):
            raise InputError(
                "lengthscale must be one number on the sphere, in km; and elsewhere one, or a list "
                f"with one for each coordinate. Got {lengthscale!r}"
            )
        self._settings = (metric, len(given) if several else 0)
        super().__init__((variance, *given), self._settings)

    @property
    def parameter_names(self) -> tuple[str, ...]:  # type: ignore[override]
        several = [f"lengthscale{axis}" for axis in range(self._settings[1])]
        return ("variance", *(several or ["lengthscale"]))

    @property
    def metric(self) -> str:
        return self._settings[0]

    @property
    def lengthscale(self) -> Any:
        """A number, or a list with one for each coordinate."""
        return list(self._values[1:]) if self._settings[1] else self._values[1]

    @classmethod
    def _keywords(cls) -> tuple[str, ...]:
        return ("variance", "lengthscale", "metric")

    def _arguments(self) -> dict[str, Any]:
        variance, *lengthscales = map(join, self._values, self._statuses)
        given = variance, lengthscales if self._settings[1] else lengthscales[0]
        pairs = zip(self._keywords(), (*given, self.metric), strict=True)
        return {name: own for name, own in pairs if own not in (None, "euclidean")}

    def _range(self, name: str, data: Observations) -> tuple[float, float, float]:
        assert data.location is not None
        points = self._points(data.location.compact.sites)
        axis = self.parameter_names.index(name) - 1
        extent = diameter(points[:, [axis]] if self._settings[1] else points)
        return _START * extent, _LEAST * extent, _MOST * extent

    def _vet(self, sites: Sites) -> None:
        self._points(sites)

    def _structure(self, setting: Setting) -> Structure:
        if len(setting.sites) > MAX_DENSE_PLACES:
            raise InputError(
                f"{self._text()} is a dense field, which takes at most {MAX_DENSE_PLACES:,} "
                f"distinct places, and there are {len(setting.sites):,}; use spatial.SPDE"
            )
        return _MaternStructure(setting, self)

    def _points(self, sites: Sites) -> Array:
        """Between which the distance is Euclid's."""
        if self.metric != "sphere":
            return coordinates_of(sites, self, self._settings[1])
        longitude, latitude = coordinates_of(sites, self, 2).T
        for name, degrees, low, high in (
            ("latitude", latitude, -90, 90),
            ("longitude", longitude, -180, 360),
        ):
            if (outside := (degrees < low) | (degrees > high)).any():
                raise InputError(
                    f"location has the {name} {degrees[outside][0]:g}, outside {low} to {high}; "
                    'metric="sphere" takes longitude and then latitude, in degrees'
                )
        east, north = np.radians(longitude), np.radians(latitude)
        ring = np.cos(north)
        return EARTH_RADIUS * np.array([ring * np.cos(east), ring * np.sin(east), np.sin(north)]).T


class Matern12(_Matern):
    """variance · exp(−x), with x = distance / lengthscale.

    Args:
        variance: At each place.
        lengthscale: In the coordinates' unit: a number, or a list with one for each coordinate.
        metric: "sphere" takes longitude and latitude in degrees, and measures chords in km.
    """

    __slots__ = ()
    _name, _polynomial = "spatial_matern12", (1,)


class Matern32(_Matern):
    """variance · (1 + x) exp(−x), with x = √3 distance / lengthscale. As `Matern12` otherwise."""

    __slots__ = ()
    _name, _polynomial = "spatial_matern32", (1, 1)


class Matern52(_Matern):
    """variance · (1 + x + x²/3) exp(−x), with x = √5 distance / lengthscale. As `Matern12`."""

    __slots__ = ()
    _name, _polynomial = "spatial_matern52", (1, 1, 1 / 3)


class _MaternStructure(DenseStructure):
    def __init__(self, setting: Setting, field: _Matern) -> None:
        super().__init__(setting)
        self._points, self._polynomial = field._points, Polynomial(field._polynomial)
        self._rate = math.sqrt(2 * len(field._polynomial) - 1)

    def _take(self, *lengthscales: float) -> None:
        self._rates = self._rate / np.array(lengthscales)

    def covariance(self, left: Sites, right: Sites) -> Array:
        x = self._distances(left, right)
        return self._polynomial(x) * np.exp(-x)

    def by_covariance(self, bar: Array) -> list[float]:
        x = self._distances(self.sites, self.sites)
        weighted = bar * (self._polynomial - self._polynomial.deriv())(x) * np.exp(-x)
        if len(self._rates) == 1:
            return [float(np.vdot(weighted, x))]
        weighted /= np.where(x > 0, x, 1)
        axes = zip(self._points(self.sites).T, self._rates, strict=True)
        return [float(np.vdot(weighted, ((u[:, None] - u) * rate) ** 2)) for u, rate in axes]

    def _distances(self, left: Sites, right: Sites) -> Array:
        from scipy.spatial.distance import cdist

        # Coordinates may be far from 0, and scaling them first would round their differences.
        origin = self._points(self.sites[:1])
        ends = ((self._points(own) - origin) * self._rates for own in (left, right))
        return np.minimum(cdist(*ends), _UNDERFLOW)


class Independent(Field):
    """Each distinct place has a value of its own, whether it is an area or has coordinates.

    Args:
        variance: At each place.
    """

    __slots__ = ()
    parameter_names = ("variance",)

    def __init__(self, variance: Parameter = None) -> None:
        super().__init__((variance,))

    def _structure(self, setting: Setting) -> Structure:
        return _IndependentStructure(setting)


class _IndependentStructure(Structure):
    @functools.cached_property
    def precision(self) -> Any:  # type: ignore[override]
        return identity(len(self.sites))

    def covariance(self, left: Sites, right: Sites) -> Array:
        return (indices_among(left, right)[:, None] == np.arange(len(right))).astype(float)

    def variances(self, sites: Sites) -> Array:
        return np.ones(len(sites))

    def draws(self, sites: Sites, count: int, rng: np.random.Generator) -> Array:
        return rng.standard_normal((count, len(sites)))

    def by_covariance(self, bar: Array) -> list[float]:
        return []

    def rows(self, sites: Sites) -> Rows:
        nodes = indices_among(sites, self.sites)[:, None]
        return Rows(np.maximum(nodes, 0), (nodes >= 0).astype(float))

    def remainder(self, sites: Sites) -> Array:
        return 1 - self.rows(sites).weights[:, 0]


class Everywhere(Structure):
    """The structure of a term that has no field: one value for all places."""

    @functools.cached_property
    def precision(self) -> Any:  # type: ignore[override]
        return identity(1)

    def covariance(self, left: Sites, right: Sites) -> Array:
        return np.ones((len(left), len(right)))

    def variances(self, sites: Sites) -> Array:
        return np.ones(len(sites))

    def draws(self, sites: Sites, count: int, rng: np.random.Generator) -> Array:
        return np.repeat(rng.standard_normal((count, 1)), len(sites), axis=1)

    def by_covariance(self, bar: Array) -> list[float]:
        return []

    def rows(self, sites: Sites) -> Rows:
        return Rows(np.zeros((len(sites), 1), np.intp), np.ones((len(sites), 1)))
