"""The size and decay of an outbreak in daily counts, over a rate that wanders, by NumPyro's NUTS.

The wander is integrated out by Laplace's method, so the sampler sees five parameters, not 300 days.

Usage: python examples/samplers/poisson_outbreak.py  (needs: pip install numpyro)
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro.distributions import LogNormal
from numpyro.infer import MCMC, NUTS, init_to_median

import sparsegp.jax
from sparsegp import SpInGP, kernels

numpyro.enable_x64()

gp = SpInGP(kernels.Matern32(variance=0.1, lengthscale=4), likelihood="poisson", threads=1)
truth = gp.parameters | {"rate": 20.0, "excess": 15.0, "decay": 8.0}
t, onset = np.arange(300.0), 180


def log_rate(rate: float, excess: float, decay: float) -> jax.Array:
    """The mean model, on the scale of the link."""
    outbreak = (t >= onset) * excess * jnp.exp(-np.abs(t - onset) / decay)
    return jnp.log(rate * (1 + outbreak))


rng = np.random.default_rng(0)
own = truth["rate"], truth["excess"], truth["decay"]
counts = rng.poisson(np.exp(gp.sample(t, rng=rng)[0] + log_rate(*own)))


def model() -> None:
    parameters = {name: numpyro.sample(name, LogNormal(0, 2)) for name in gp.parameters}
    own = (numpyro.sample(name, LogNormal(2, 1.5)) for name in ("rate", "excess", "decay"))
    log_p = sparsegp.jax.log_likelihood(gp, parameters, t, counts, offset=log_rate(*own))
    numpyro.factor("gp", log_p)


nuts = NUTS(model, init_strategy=init_to_median)
sampler = MCMC(nuts, num_warmup=150, num_samples=250, progress_bar=False)
sampler.run(jax.random.key(0))

draws = jax.device_get(sampler.get_samples())
print(f"{'parameter':22}{'truth':>8}{'mean':>10}{'std':>10}")
for name, value in truth.items():
    print(f"{name:22}{value:8.3g}{draws[name].mean():10.4g}{draws[name].std():10.2g}")
