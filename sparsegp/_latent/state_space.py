"""A latent process in time, as a Markov chain of states."""

from collections.abc import Sequence
from typing import NamedTuple

from ..kernels import Kernel
from ..kernels.statespace import StateSpace, state_space


class Latent(NamedTuple):
    """A kernel's states, and the numbers that their transitions and weights read."""

    space: StateSpace
    coefficients: Sequence[float]
    form: Kernel  # whose coefficients those are: the kernel itself, or the same in modes
    kernel: Kernel

    @classmethod
    def of(cls, kernel: Kernel, modes: bool = False) -> "Latent":
        """`modes` allows the fastest form, which only a Kalman filter on one series can take."""
        form, space = kernel, state_space(kernel)
        if modes and space.has_modes:
            space = state_space(form := kernel._in_modes())
        return tuple.__new__(cls, (space, form._coefficients, form, kernel))

    def whitened(self, epoch: float = 0.0) -> "Latent":
        """With states of its own for each term, and with its origins counted from `epoch`."""
        kernel, epoch = self.kernel, epoch if self.space.varying else 0.0
        if self.form is kernel and not epoch:
            return self
        return Latent(state_space(kernel, epoch), kernel._coefficients, kernel, kernel)

    def pull_back(self, derivatives: Sequence[float]) -> list[float]:
        """By the kernel's values in place of the coefficients. Any that follow those are kept."""
        count = len(self.coefficients)
        return [*self.form.pull_back(derivatives[:count]), *derivatives[count:]]
