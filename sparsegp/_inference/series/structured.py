"""A timeline on btd's structured path. Its arrays have an entry for each event."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from sparsegp_backends import chain
from sparsegp_backends.chain import Context, Totals

from ..._data.arrays import Array
from ..._data.limits import require_memory
from ..._data.observations import LEAST_NOISE
from ..._systems.contract import REFUSE_ABOVE, Evaluation, Signal
from ...errors import NumericalError
from ..structured import evaluation_of, pivot_loss, require_checkpoint_memory, signal_from
from ..variance_repair import Smoothed
from .table import NOISE, Table
from .timeline import Timeline


class Eliminated:
    """Its `derivatives` are by the table's `numbers`. With `shifts`, those by the lags are there.

    `errors` are those of the timeline's first points, which are all that can have values.
    """

    def __init__(
        self,
        table: Table,
        timeline: Timeline,
        errors: Array | None,
        observed: int,
        threads: int,
        shifts: bool = False,
        context: Context | None = None,
    ) -> None:
        self.table, self.timeline, self.threads, self._context = table, timeline, threads, context
        self.chain, self._numbers = table.chain(timeline.integrators, shifts), table.numbers
        self.size = table.space.size + timeline.integrators
        self.errors = None if errors is None else timeline.spread(errors, 0.0)
        exact = table.rows[:, NOISE] < LEAST_NOISE
        if exact.any():
            exact = exact[timeline.points.rows[:observed]]
            exact &= True if errors is None else errors**2 < LEAST_NOISE
        self.interpolates = bool(exact.any())

    def native(self, values: Array, part: slice | None = None) -> chain.System:
        """Of all the events, or of a `part` of them."""
        time, context = self.timeline.time, self._context
        if part:
            context = Context(float(time[max(part.start - 1, 0)]))
        part = part or slice(None)
        errors = None if self.errors is None else self.errors[part]
        arrays, marks = (time[part], values[part], errors), self.timeline.marks[part].ravel()
        # A segment starts some states from no variance, which would leave an exact value no pivot.
        settings = (self.threads, int(self.interpolates), context)
        return chain.System(self.chain, self._numbers, *arrays, 0.0, 0.0, *settings, marks)

    def totals(
        self, values: Array, gradient: bool, *by_point: Array
    ) -> tuple[Totals, Sequence[float]]:
        """Unjudged, so that the shares of pieces can be added up first."""
        if not gradient:
            return self._floored(self.native(values).likelihood()), ()
        require_checkpoint_memory(self.chain, self.size, len(values), self.threads)
        totals, derivatives = self.native(values).gradient(*by_point)
        return self._floored(totals), derivatives[:-1]

    def evaluate(self, values: Array, gradient: bool) -> Evaluation:
        return self._judged(*self.totals(values, gradient))

    def differentiate(self, values: Array) -> tuple[Evaluation, Array, Array]:
        by_value, by_variance = np.empty((2, len(values)))
        return (
            self._judged(*self.totals(values, True, by_value, by_variance)),
            by_value,
            by_variance,
        )

    def solve(self, values: Array) -> Array:
        self._solve_into(values, solution := np.empty(len(values)), None)
        return solution

    def solve_with_diagonal(self, values: Array) -> tuple[Array, Array]:
        solution, diagonal = np.empty((2, len(values)))
        self._solve_into(values, solution, diagonal)
        return solution, diagonal

    def signal(self, values: Array) -> Signal:
        return signal_from(functools.partial(self._solve_into, values), len(values))

    def signal_mean(self, values: Array) -> Array:
        self._solve_into(values, None, None, mean := np.empty(len(values)))
        return mean

    def moments(self, values: Array) -> tuple[Smoothed, float]:
        """Of what each event sees, and the loss in a pivot."""
        require_checkpoint_memory(self.chain, self.size, len(values), self.threads)
        require_memory(24.0 * len(values), "this prediction", "predict in batches")
        filtered, mean, variance = out = np.empty((3, len(values)))
        totals = self._floored(self.native(values).moments(out.ravel()))
        return Smoothed(mean, variance, filtered), pivot_loss(totals)

    def _solve_into(self, values: Array, *out: Array | None) -> tuple[Totals, float]:
        require_checkpoint_memory(self.chain, self.size, len(values), self.threads)
        totals = self._floored(self.native(values).solve(*out))
        return totals, self._judged(totals).rounding_error

    def _floored(self, fields: Sequence[float]) -> Totals:
        """The elimination samples those terms once a tile, and may miss a series."""
        totals = Totals._make(fields)
        return totals._replace(largest_term=max(totals.largest_term, self.table.largest_term))

    def _judged(self, totals: Totals, derivatives: Sequence[float] = ()) -> Evaluation:
        if self.interpolates and (math.isnan(totals.data_fit) or pivot_loss(totals) > REFUSE_ABOVE):
            raise NumericalError(
                "with no noise, other values already fix one of the values, to within rounding; "
                "give its series a positive noise_variance or yerr"
            )
        return evaluation_of(totals, derivatives)
