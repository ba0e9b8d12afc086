"""The steps of `fit` and `loglik` that depend on where the rows are."""

import abc
import argparse
from typing import TYPE_CHECKING, Generic, TypeVar

from sparsegp import FitResult, SpInGP
from sparsegp.io import Series
from sparsegp.io.forecast import Targets

from .. import console, summary
from ..destinations import Written
from ..recipe import Recipe, StatedFit
from ..summary import Report
from ..summary_text import as_text
from ..targets import choose_targets, spare_rows

if TYPE_CHECKING:
    from sparsegp.distributed import PartitionedFit

Fit = TypeVar("Fit")


class Source(abc.ABC, Generic[Fit]):
    """DATA, read and checked. `rows` is all of it, or the end of a series that is streamed."""

    rows: Series
    plan: StatedFit  # of one series, once it is fitted

    def __init__(self, args: argparse.Namespace) -> None:
        self.args, self.meter = args, console.Meter()

    def targets(self) -> Targets | None:
        """The times of --forecast or --at."""
        spare, _ = spare_rows(self.args, self.rows)
        return choose_targets(self.args, self.rows, self.rows.about, spare)

    @abc.abstractmethod
    def evaluate(self, recipe: Recipe) -> Report:
        """The report of `loglik`."""

    @abc.abstractmethod
    def fit(self, recipe: Recipe) -> Fit: ...

    def save(self, fit: Fit, path: str, written: Written) -> None:
        """Write --out, unless the source refused that flag."""
        raise NotImplementedError

    @abc.abstractmethod
    def describe(self, fit: Fit) -> Report:
        """The report of `fit`, without its files and predictions."""

    def summarize(self, fit: "FitResult[SpInGP] | PartitionedFit") -> Report:
        """What every fit of one series reports. The default model comes with its flags."""
        report = summary.describe_fit(fit, self.rows, self.plan.search["priors"])
        if not self.plan.default:
            return report
        graph = ["--neighbours", self.args.neighbours] if self.args.neighbours else []
        return report | {"flags": summary.flags_of(fit.model, self.rows.axis) + graph}

    @abc.abstractmethod
    def write(self, fit: Fit, targets: Targets | None, written: Written) -> None:
        """Write predictions and plots."""

    def show(self, report: Report) -> None:
        """Print the report as text."""
        console.show(as_text(report), self.args)
