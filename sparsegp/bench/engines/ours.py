"""sparsegp itself, through its public calls unless a cell sets the number of segments."""

import math
import sys
import time
from collections.abc import Callable
from typing import Any

from sparsegp import SpInGP
from sparsegp._data.arrays import Array
from sparsegp._data.observations import Observations
from sparsegp._inference.assembled import AssembledSystem
from sparsegp._inference.assembly import Assembly
from sparsegp._inference.objective import Objective
from sparsegp._inference.specification import gradient_of, whitened_prior
from sparsegp._inference.structured import StructuredSystem
from sparsegp._systems.contract import Target
from sparsegp_backends import chain, registry
from sparsegp_backends.machine import core_count

from ..cells import Cell, Row, Unsupported
from ..problems import Series
from ..roofline import chain_work
from ..trial import Trial
from .base import Call, Engine


def describe_work(backend: str, inverse: bool) -> Row:
    """Who does the work on an assembled matrix, if it includes the selected inverse or not."""
    work = registry.lookup(backend).inverse
    helped = inverse and work.source != "native"
    worker = f"{backend}; inverse {work.source} ({work.note})" if helped else backend
    return {"worker": worker, "backend": backend, "borrowed": inverse and work.source == "borrowed"}


def assemble(model: SpInGP, series: Series, form: str) -> tuple[Any, Any]:
    """The model's matrix in that form, and the signs of its pivots."""
    assembly = Assembly(whitened_prior(model), Observations(*series), form)
    return assembly.matrix(), assembly.signs


def require_instruction_set(cell: Cell) -> None:
    if cell.isa not in ("best", *chain.instruction_sets()):
        raise Unsupported(f"this processor has no {cell.isa}")


class Ours(Engine):
    """A backend's name means its assembled path, so that btd is on equal terms with the rest."""

    takes = ("series", "exposure")

    def __init__(self, cell: Cell, model: SpInGP, series: Series) -> None:
        backend = "btd" if cell.engine == "btd-structured" else cell.engine
        if cell.engine == "btd-structured" and cell.form == "precision":
            raise Unsupported("the structured path has the augmented form only")
        if backend != "auto":
            registry.load(backend)
        structured = cell.engine in ("auto", "btd-structured")
        model = model.replace(
            backend=backend, form=cell.form, threads=cell.threads, structured=structured
        )
        super().__init__(cell, model, series)
        self._needs_inverse = cell.task not in ("likelihood", "resample", "walkers")
        task = "fit" if cell.task == "fit" else "gradient" if self._needs_inverse else "likelihood"
        self._route = model.route(series.t, task, bool(self.columns))
        plain = self._route.structured and not self.columns
        if cell.segments and not (plain and cell.task == "likelihood"):
            raise Unsupported(
                "on one plain series, segments goes with the likelihood by btd-structured"
            )

    def facts(self) -> Row:
        route = self._route
        if not route.structured:
            return describe_work(route.backend, self._needs_inverse) | {"used_form": route.form}
        sizes = [block.size for block in self.model.prior.space.blocks]
        facts = {"worker": f"{route.backend}, structured", "backend": route.backend}
        work = {} if self.columns else chain_work(self.cell.task, len(self.series.t), sizes)
        return facts | {"used_form": route.form} | work

    def likelihood(self) -> Call:
        model, (t, y, yerr), columns = self.model, self.series, self.columns
        if not self.cell.segments:
            return lambda: model.log_likelihood(t, y, yerr, **columns)
        self._system = StructuredSystem(
            model.prior, Observations(t, y, yerr), self.cell.threads, segments=self.cell.segments
        )
        return lambda: self._system.evaluate().log_likelihood

    def trial(self, call: Call, answer: Callable[[Any], dict[str, Any]]) -> Trial:
        trial = super().trial(call, answer)
        if segments := min(self.cell.segments, len(self.series.t)):
            lanes = min(segments, self.model.prior.space.chain.lanes)
            cores = math.ceil(segments / lanes)
            trial.facts |= {"lanes": lanes, "cores": cores, "projected": cores > core_count()}
            trial.measures = self._critical_path
        return trial

    def _critical_path(self, _: Any) -> dict[str, float]:
        _, sweep, boundary = self._system.profile()
        return {
            "sweep_seconds": sweep,
            "boundary_seconds": boundary,
            "critical_path_seconds": sweep + boundary,
        }

    def likelihood_at(self) -> Callable[[Array], Any]:
        model, names, (t, y, yerr) = self.model, list(self.model.parameters), self.series

        def evaluate(values: Array) -> float:
            parameters = dict(zip(names, values.tolist(), strict=True))
            return model.with_parameters(parameters).log_likelihood(t, y, yerr)

        return evaluate

    def gradient(self) -> Call:
        values = self.values[self.free]

        def call() -> tuple[float, Array]:
            value, gradient = self.model.log_likelihood_and_gradient(*self.series, **self.columns)
            return value, gradient * values

        return call

    def split_gradient(self) -> Call:
        """The steps of `log_likelihood_and_gradient`, spelled out to get at the factor's clock."""
        if self._route.structured:
            raise Unsupported("the structured path has no factor whose time could be split")
        model = self.model

        def call() -> tuple[float, Array, dict[str, float]]:
            start = time.perf_counter()
            likelihood = Objective(model, Observations.read(*self.series), "gradient")
            system = likelihood.system(model)
            evaluation = system.evaluate(True)
            gradient = gradient_of(model, evaluation) * self.values[self.free]
            total = time.perf_counter() - start
            assert isinstance(system, AssembledSystem)
            timings = system.factor.timings
            library, helper = timings["library"], timings["helper"]
            python, ours = total - library - helper, total - timings["total"]
            split = {
                "library_seconds": library,
                "helper_seconds": helper,
                "python_seconds": python,
                "ours_seconds": ours,
                "ours_over_library": ours / library,
            }
            return evaluation.log_likelihood, gradient, split

        return call

    def predict(self, times: Array) -> Call:
        return lambda: self.model.condition(*self.series).predict(times)

    def fit_command(self, data: str, at: str, out: str) -> list[str]:
        if self._route.backend == "btd" and not self.model.structured:
            raise Unsupported("the command line runs btd on its structured path only")
        model = self.model
        flags = {
            "kernel": model.kernel,
            "noise-variance": model.noise_variance,
            "backend": model.backend,
            "form": model.form,
            "threads": model.threads,
            "at": at,
            "predictions": out,
        }
        program = [sys.executable, "-m", "sparsegp", "fit", data, "--include-noise", "--json"]
        return program + [f"--{name}={value}" for name, value in flags.items()]


class Sequential(Engine):
    """btd's elimination in one segment: the reference where a dense GP would not fit."""

    worker = "btd, structured, one segment"

    def _system(self, model: SpInGP) -> StructuredSystem:
        return StructuredSystem(model.prior, Observations(*self.series), 1, segments=1)

    def likelihood_at(self) -> Callable[[Array], Any]:
        return lambda free: self._system(self.model.at(free.tolist())).evaluate().log_likelihood

    def gradient(self) -> Call:
        def call() -> tuple[float, Array]:
            evaluation = self._system(self.model).evaluate(True)
            gradient = gradient_of(self.model, evaluation) * self.values[self.free]
            return evaluation.log_likelihood, gradient

        return call

    def predict(self, times: Array) -> Call:
        order = times.argsort()
        back = order.argsort()

        def call() -> tuple[Array, Array]:
            smooth, _ = self._system(self.model).smoother()
            mean, variance = smooth(times[order], Target())
            return mean[back], variance[back]

        return call
