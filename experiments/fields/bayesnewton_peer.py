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
trained = (kernel.vars() + likelihood.vars()).subset(objax.TrainVar)
start = trained.tensors()


def log_p(parameters, steps, y, missing):
    trained.assign(parameters)
    covariances = jax.vmap(jnp.diag)(jnp.where(missing, NO_WEIGHT, likelihood.variance))
    return bayesnewton.ops.kalman_filter(steps, kernel, y[..., None], covariances, missing)[0]


steps, seconds, values = np.diff(grid["t"], prepend=grid["t"][0]), [], []
calls = [(start, steps, np.nan_to_num(y), np.isnan(y)) for y in grid["y"]]
compiled = jax.jit(jax.value_and_grad(log_p)).lower(*calls[0]).compile()
for arguments in calls:
    began = time.perf_counter()
    values.append(jax.block_until_ready(compiled(*arguments))[0])
    seconds.append(time.perf_counter() - began)
np.savez(sys.argv[2], seconds=seconds, log_p=values)
