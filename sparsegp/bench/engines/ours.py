"""sparsegp itself, through its public calls."""

import contextlib
import sys
import time
from collections.abc import Callable
from typing import Any

from sparsegp import SpInGP, backends
from sparsegp_backends import registry
from sparsegp_backends.watching import watching

from ..cells import Array, Cell, Row, Unsupported, backend_of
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


def form_of(settings: backends.Settings) -> str:
    """Of a model's matrix."""
    return "precision" if settings.definite else "augmented"


def fit_command(data: str, flags: dict[str, Any], *switches: str) -> list[str]:
    valued = (f"--{name}={value}" for name, value in flags.items())
    return [sys.executable, "-m", "sparsegp", "fit", data, *valued, *switches]


class Ours(Engine):
    """A backend's name means its assembled path, so that btd is on equal terms with the rest."""

    def __init__(self, cell: Cell, model: SpInGP, series: Series) -> None:
        backend = backend_of(cell.engine)
        if cell.engine == "btd-structured" and cell.form == "precision":
            raise Unsupported("the structured path has the augmented form only")
        if backend != "auto":
            registry.load(backend)
        structured = cell.engine in ("auto", "btd-structured")
        model = model.replace(
            backend=backend, form=cell.form, threads=cell.threads, structured=structured
        )
        super().__init__(cell, model, series)
        places = self.columns.get("location")
        # Without a field, only the form depends on the other times.
        self.route = model.explain(series.t[:2] if places is None else series.t, location=places)

    def supports_model(self) -> bool:
        return True

    def facts(self) -> Row:
        route, task = self.route, self.cell.task
        if not route.structured:
            return describe_work(route.backend, task not in ("likelihood", "resample", "walkers"))
        facts = {"worker": f"{route.backend}, structured", "backend": route.backend}
        if super().supports_model():
            sizes = [block.size for block in self.model.prior.space.blocks]
            facts |= chain_work(task, len(self.series.t), sizes)
        return facts | {"used_form": route.form}

    def trial(self, call: Call, answer: Callable[[Any], dict[str, Any]]) -> Trial:
        trial, stack = super().trial(call, answer), contextlib.ExitStack()
        stack.enter_context(
            watching(lambda _, __, settings: trial.facts.update(used_form=form_of(settings)))
        )
        trial.close = stack.close
        return trial

    def likelihood(self) -> Call:
        model, (t, y, yerr), columns = self.model, self.series, self.columns
        return lambda: model.log_likelihood(t, y, yerr, **columns)

    def likelihood_at(self) -> Callable[[Array], Any]:
        t, y, yerr = self.series
        return lambda free: self.model_at(free).log_likelihood(t, y, yerr)

    def gradient(self) -> Call:
        scales = self.start + (self.start == 0)  # a lag or a weight of 0 has no logarithm

        def call() -> tuple[float, Array]:
            value, gradient = self.model.log_likelihood_and_gradient(*self.series, **self.columns)
            return value, gradient * scales

        return call

    def split_gradient(self) -> Call:
        """The gradient, and its time split by the factor's clock."""
        if self.route.structured:
            raise Unsupported("the structured path has no factor whose time could be split")
        gradient = self.gradient()

        def call() -> tuple[float, Array, dict[str, float]]:
            factors: list[backends.Factor] = []
            with watching(lambda factor, *_: factors.append(factor)):
                start = time.perf_counter()
                found = gradient()
                total = time.perf_counter() - start
            timings = factors[0].timings
            library, helper, ours = timings["library"], timings["helper"], total - timings["total"]
            split = {
                "library_seconds": library,
                "helper_seconds": helper,
                "python_seconds": total - library - helper,
                "ours_seconds": ours,
                "ours_over_library": ours / library,
            }
            return found[0], found[1], split

        return call

    def predict(self, times: Array) -> Call:
        return lambda: self.model.condition(*self.series).predict(times)

    def fit_command(self, data: str, at: str, out: str) -> list[str]:
        if self.route.backend == "btd" and not self.model.structured:
            raise Unsupported("the command line runs btd on its structured path only")
        model = self.model
        flags = {"kernel": model.kernel, "noise-variance": model.noise_variance}
        flags |= {name: getattr(model, name) for name in ("backend", "form", "threads")}
        return fit_command(
            data, flags | {"at": at, "predictions": out}, "--include-noise", "--json"
        )
