"""Times BayesNewton's jitted filter with its gradient, for run.py, in BayesNewton's environment.

Usage: python bayesnewton_peer.py GRID.npz ANSWERS.npz

Its models whiten the states, and invert a matrix at each time to move the noise after them. Here
its filter is called directly on the plain states, which spares it that.
"""

import sys
import time

import bayesnewton
import jax
import jax.numpy as jnp
import numpy as np
import objax
from bayesnewton.kernels import Matern32, SpatioTemporalKernel

NO_WEIGHT = 1e12  # the noise of a missing value, which its mask takes out of log p alone


class Plain(SpatioTemporalKernel):
    def stationary_covariance(self):
        in_space = self.spatial_kernel(self.z.value, self.z.value)
        return jnp.kron(in_space, self.temporal_kernel.stationary_covariance())


grid = np.load(sys.argv[1])
variance, reach, memory, noise = grid["parameters"].tolist()
in_space = Matern32(1.0, reach, fix_variance=True)
kernel = Plain(Matern32(variance, memory), in_space, grid["stations"], sparse=False)
likelihood = bayesnewton.likelihoods.Gaussian(noise)
trained = kernel.vars() + likelihood.vars()


def log_p(steps, y, missing):
    covariances = jax.vmap(jnp.diag)(jnp.where(missing, NO_WEIGHT, likelihood.variance))
    return bayesnewton.ops.kalman_filter(steps, kernel, y[..., None], covariances, missing)[0]


compiled, seconds, values = objax.Jit(objax.GradValues(log_p, trained), trained), [], []
steps = np.diff(grid["t"], prepend=grid["t"][0])
for y in (grid["y"][0], *grid["y"]):  # the first call compiles
    began = time.perf_counter()
    values += jax.block_until_ready(compiled(steps, np.nan_to_num(y), np.isnan(y)))[1]
    seconds.append(time.perf_counter() - began)
np.savez(sys.argv[2], seconds=seconds[1:], log_p=values[1:])
