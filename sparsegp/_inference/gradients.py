"""The likelihood's derivatives by the data, as a mean model outside the GP needs them."""

from dataclasses import dataclass

from .._data.arrays import Array


@dataclass(frozen=True, eq=False)
class Gradients:
    """log p and its derivatives. Those by the data are in the caller's order, and 0 if missing.

    Under a likelihood other than Student's t, `y` and `variance` do not exist, and are NaN.

    Attributes:
        log_likelihood: log p(y).
        parameters: By each value in the model's `parameters`, (len(parameters),).
        y: By each value, with `yerr` held, (N,).
        variance: By each point's noise variance, (N,). Under a transform, that of log y.
        yerr: By each point's error, (N,).
        offset: By each point's offset, and so by its mean, (N,).
    """

    log_likelihood: float
    parameters: Array
    y: Array
    variance: Array
    yerr: Array
    offset: Array = None  # type: ignore[assignment]  # older pickles have none
