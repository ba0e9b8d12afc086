"""Exact Gaussian-process regression for time series, in linear time."""

import importlib
import os
from typing import Any

from sparsegp_backends._version import __version__ as __version__

from . import _released, auto, backends, errors, kernels, likelihoods, priors, spatial
from ._forecasting.backtest import Backtest, backtest
from ._inference.gradients import Gradients
from .auto import auto_fit
from .kernels import fixed
from .means import LinearMean
from .model import SpInGP
from .posterior import Posterior
from .results import FitResult

__all__ = [
    "Backtest",
    "FitResult",
    "Gradients",
    "LinearMean",
    "Posterior",
    "SpInGP",
    "auto",
    "auto_fit",
    "backends",
    "backtest",
    "errors",
    "fixed",
    "kernels",
    "likelihoods",
    "load",
    "priors",
    "spatial",
]

_released.keep_old_module_paths()


def load(path: str | os.PathLike[str]) -> FitResult[SpInGP]:
    """Read a saved fit. No code in the file is ever run.

    Args:
        path: A file that `FitResult.save` or `sparsegp fit --out` wrote.

    Returns:
        The fit, with its data.
    """
    from ._storage import model_file

    return FitResult(**model_file.load(path, SpInGP))


def __getattr__(name: str) -> Any:
    # These bring in heavy or optional libraries, so they load on first use.
    if name in ("distributed", "io", "jax", "many", "plots", "pymc", "sklearn"):
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module 'sparsegp' has no attribute {name!r}")
