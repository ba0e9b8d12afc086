"""Lip cancer in the counties of Scotland: a proper CAR, whose determinant is sparse, by NumPyro.

Usage: python examples/samplers/lip_cancer.py COUNTIES.csv NEIGHBOURS.csv [DRAWS]
(needs: pip install numpyro)

The data are Clayton and Kaldor's (1987), as in github.com/mbjoseph/CARstan. The first file has the
columns county, observed, expected and outdoor_work, and the second has county and neighbour.
"""

import sys
import warnings

import jax
import numpy as np
import numpyro
import pandas as pd
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS
from scipy import sparse

import sparsegp.jax

numpyro.enable_x64()
counties, pairs = pd.read_csv(sys.argv[1], index_col="county"), pd.read_csv(sys.argv[2])
size = len(counties)
ends = tuple(counties.index.get_indexer(pairs[name]) for name in ("county", "neighbour"))
adjacency = sparse.csc_array((np.ones(len(pairs)), ends), shape=(size, size))
adjacency = adjacency.maximum(adjacency.T)

# The precision is (D − correlation · W) · tau. Its values come in the order of the pattern's.
pattern = sparse.csc_array(sparse.diags_array(adjacency.sum(axis=1)) + adjacency)
pattern.sum_duplicates()
rows, columns = pattern.tocoo().coords
diagonal, links = pattern.data * (rows == columns), pattern.data * (rows != columns)

work = counties["outdoor_work"]
covariate = ((work - work.mean()) / work.std()).to_numpy()
offset, cases = np.log(counties["expected"].to_numpy()), counties["observed"].to_numpy()


def model():
    level = numpyro.sample("level", dist.Normal())
    slope = numpyro.sample("slope", dist.Normal())
    tau = numpyro.sample("tau", dist.Gamma(2, 2))
    correlation = numpyro.sample("correlation", dist.Uniform())
    # The level is part of the field. Apart, the two would trade off, and mix slowly.
    field = numpyro.sample("field", dist.ImproperUniform(dist.constraints.real, (), (size,)))
    values, effect = tau * (diagonal - correlation * links), field - level
    logdet, _ = sparsegp.jax.logdet_and_solve(pattern, values, np.empty((size, 0)), threads=1)
    numpyro.factor("car", (logdet - values @ (effect[rows] * effect[columns])) / 2)
    rates = jax.numpy.exp(offset + slope * covariate + field)
    numpyro.sample("cases", dist.Poisson(rates), obs=cases)


# The wild first steps of the warm-up reach correlations within rounding of 1.
warnings.filterwarnings("ignore", "matrix is nearly singular")
count = int(sys.argv[3]) if sys.argv[3:] else 1000
kernel = NUTS(model, max_tree_depth=5)
sampler = MCMC(kernel, num_warmup=count // 3, num_samples=count, progress_bar=False)
sampler.run(jax.random.key(0))
print(f"{'parameter':16}{'mean':>8}{'std':>8}")
for name in ("tau", "correlation", "slope"):
    draws = sampler.get_samples()[name]
    print(f"{name:16}{draws.mean():8.3f}{draws.std():8.3f}")
