"""The `Plan` of a process with fields: the filter if they are dense, and else a backend."""

import dataclasses
import functools
from typing import Any

import numpy as np

from sparsegp_backends.registry import problem_with

from ..._data.arrays import Array
from ..._data.caller import warn_at_caller
from ..._data.observations import LEAST_NOISE, Observations
from ..._data.places import Places, Sites
from ..._latent.separable import Points, Separable, fields_of, groups_of
from ..._latent.state_space import Latent
from ...errors import ApproximationWarning, InputError
from ...kernels import Kernel
from ...spatial._coordinates import MAX_DENSE_PLACES, Everywhere
from ...spatial._structure import Setting, Structure
from ..contract import System
from ..interpolation import exact_points, require_noise_for_matrix
from ..routing import Explanation, Process, precision_caution, warn_of_caution
from .assembly import Assembly
from .filter import NO_WEIGHT, Filter, Schedule, state_count
from .filtered import FilteredSystem
from .rotated import RotatedSystem, can_rotate
from .sparse import SparseSystem
from .temporal import precision_rounding

# In states at one time. Up to the first, the filter beats a sparse factor of a graph in time. Up to
# the second, dense blocks are an affordable cure for a precision form that would lose digits.
_FEW_STATES, _MOST_STATES = 400, 3000
_ACCURATE = 1e-12  # an error for each point that leaves the precision form within the promise
_LIBRARY = "cholmod"  # the fastest on graphs and meshes, where a selected inverse is needed


def located(kernel: Kernel, location: Places | None) -> Places:
    """Refuses places that the kernel's fields cannot have, and their absence."""
    if location is None:
        raise InputError(
            "the model has a field in space, so pass location=: coordinates (N, D), or the area of "
            "each point (N,)"
        )
    for field in fields_of(kernel).values():
        field._vet(location.compact.sites)
    return location


def warn_of_fields(kernel: Kernel, location: Places | None) -> None:
    """Such as of a mesh that is too coarse."""
    for field in fields_of(kernel).values():
        if location and (caution := field._caution(location.compact.sites)):
            warn_at_caller(caution, ApproximationWarning)


def separable_on(latent: Latent, sites: Sites, everywhere: Sites) -> Separable:
    """For one use."""
    setting, fields = Setting(sites, everywhere), fields_of(latent.kernel)
    structures: dict[int | None, Structure] = {None: Everywhere(setting)}
    structures.update((first, field._structure(setting)) for first, field in fields.items())
    return Separable(latent, structures)


class FieldPlan:
    route: Explanation
    latent: Latent

    def __init__(self, process: Process, given: Observations, task: str) -> None:
        if given.exposure is not None:
            raise InputError("exposure is not supported with a field in space; leave it out")
        self._given, self._task, solver = given, task, process.solver
        self._places = located(process.latent.kernel, given.location)
        process.latent.space.require_domain(given.t, "t")
        self._data = data = given if task == "points" else given.usable
        assert data.location is not None
        sites = data.location.compact.sites, self._places.compact.sites
        self._setting = Setting(*sites, solver.backend, solver.thread_count)
        self._structures: dict[Any, Structure] = {None: Everywhere(self._setting)}
        self._space: Any = None
        self._exact = process.gaussian and process.noise < LEAST_NOISE
        self._exact = self._exact and exact_points(process.noise, data).size > 0

    def reroute(self, process: Process) -> None:
        self.latent = latent = process.latent
        if latent.space is not self._space:
            self._take_terms(latent)
        self._error, self._prior = 0.0, self._separable(True)
        reason = self._why_filter(process)
        if reason:
            how = "so btd's elimination takes one time after another, in dense blocks"
            self.route = Explanation("btd", "augmented", f"{reason}, {how}.", True)
            return
        if self._exact:
            require_noise_for_matrix(process.noise, self._given)
        form, reason = self._form(process.solver.form)
        backend = process.solver.backend
        if backend == "auto" and form == "precision" and not problem_with(_LIBRARY):
            backend, reason = _LIBRARY, f"The precision is sparse, with no narrow band. {reason}"
        if self._changes:
            self._prior = self._separable(False)
        self._error = self._precision_error() if form == "precision" else 0.0
        caution = precision_caution(self._error, "a step in time is short beside a lengthscale")
        self._form_route = self.route = Explanation(backend, form, reason, False, caution)

    def system(self, process: Process, values: Array, errors: Array | None) -> System:
        noise = process.noise + (np.zeros(len(values)) if errors is None else errors**2)
        own, threads = (self._prior, self._points, noise, values), process.solver.thread_count
        if self.route.structured:
            groups, places = self._prior.groups, len(self._setting.sites)
            rotates = can_rotate(groups, self._schedule, places, noise)
            kind = RotatedSystem if rotates else FilteredSystem
            return kind(*own, self._schedule, threads, self._task in ("gradient", "fit"))
        route = self._form_route
        if route.form not in self._assemblies:
            self._assemblies[route.form] = Assembly(*own[:2], route.form == "augmented")
        system = SparseSystem(
            *own, self._assemblies[route.form], route.backend, threads, self._error
        )
        named = route.backend == process.solver.backend
        reason = f"{system.factor.reason} {route.reason}" if named else route.reason
        self.route = dataclasses.replace(route, backend=system.factor.backend, reason=reason)
        return system

    def explain(self, process: Process) -> Explanation:
        """Only a factorisation shows which library "auto" takes."""
        self.reroute(process)
        self.system(process, np.zeros(len(self._data.t)), np.ones(len(self._data.t)))
        return self.route

    def draws(self, process: Process, size: int, rng: np.random.Generator) -> Array:
        self.latent = process.latent
        self._take_terms(self.latent)
        nowhere = Points(self._points.t[:0], self._points.places[:0])
        warn_of_fields(self.latent.kernel, self._places)
        return self._separable(True).draws(self._points, nowhere, size, rng)[0]

    def forecasts(self, process: Process, sides: Array, noise: Array) -> tuple[Array, Array]:
        """Of each point's signal given the earlier points: means for each row, and the variance."""
        self.latent, missing = process.latent, np.isnan(sides[-1])
        self._take_terms(self.latent)
        if (np.diff(self._points.t) < 0).any():
            raise InputError("one_step_ahead with a field does not support a clock's repeated hour")
        schedule, noise = Schedule.of(self._points, True), np.where(missing, NO_WEIGHT, noise)
        chain = Filter(self._separable(True), schedule, noise)
        means, variance = chain.forecasts(np.where(missing, 0, sides).T)
        return means.T, np.maximum(variance, 0)

    def warn(self) -> None:
        warn_of_caution(self.route.caution)
        warn_of_fields(self.latent.kernel, self._places)

    def _take_terms(self, latent: Latent) -> None:
        self._space, data = latent.space, self._data
        assert data.location is not None
        self._points = Points(
            0 * data.t if latent.space.is_static else data.t, data.location.compact
        )
        self._changes = not all(block.noiseless for block in latent.space.blocks)
        self._assemblies: dict[str, Assembly] = {}
        vars(self).pop("_schedule", None)

    @functools.cached_property
    def _schedule(self) -> Schedule:
        return Schedule.of(self._points)

    def _separable(self, constrained: bool) -> Separable:
        structures: dict[int | None, Structure] = {None: self._structures[None]}
        for first, field in fields_of(self.latent.kernel).items():
            if (key := (first, field.signature, constrained)) not in self._structures:
                setting = self._setting._replace(constrained=constrained)
                self._structures[key] = field._structure(setting)
            structures[first] = self._structures[key]
        return Separable(self.latent, structures)

    def _precision_error(self) -> float:
        return precision_rounding(self._prior, np.unique(self._points.t)) if self._changes else 0.0

    def _unknowns_at_a_time(self) -> int:
        """Of the sparse matrix, in the terms that change."""
        groups, structures = self._prior.groups, self._prior.structures
        return sum(
            group.block.size * structures[factor.field].precision.shape[0]
            for group in groups
            for factor in group.factors
            if not group.block.noiseless
        )

    def _why_filter(self, process: Process) -> str:
        """Nothing if a backend is to factor a sparse matrix."""
        places = len(self._setting.sites)
        if not process.solver.kalman or places > MAX_DENSE_PLACES:
            return ""
        if any(field._is_dense for field in fields_of(self.latent.kernel).values()):
            return f"A field is dense on {places:,} places"
        if self._exact:
            return "Some points have no noise"
        states = state_count(groups_of(self._space), places)
        if not self._changes or states > _MOST_STATES:
            return ""
        if states <= _FEW_STATES or process.solver.backend == "btd":
            return f"There are only {states:,} states at each time"
        if 3 * states <= self._unknowns_at_a_time():
            return "The places are far fewer than the fields' unknowns"
        return "" if self._precision_error() <= _ACCURATE else "A precision would lose accuracy"

    def _form(self, asked: str) -> tuple[str, str]:
        if not self._changes:
            return "precision", "No term has process noise, so the precision form is exact."
        if asked != "auto":
            return asked, f"The {asked} form was asked for."
        if self._precision_error() <= _ACCURATE:
            return "precision", "The precision form is sparser, and accurate here."
        if self._unknowns_at_a_time() > _MOST_STATES:
            return "precision", "The augmented form would fill in too much."
        return "augmented", "The precision form would lose accuracy."
