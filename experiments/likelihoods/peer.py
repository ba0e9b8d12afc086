"""Times BayesNewton's iterations, for run.py. It runs in BayesNewton's environment.

Usage: python peer.py SERIES.npz ANSWERS.npz laplace|ep
"""

import sys
import time

import bayesnewton
import numpy as np
import objax

MOST_ITERATIONS, SETTLED = 100, 1e-6

series, method = np.load(sys.argv[1]), sys.argv[3]
kernel = getattr(bayesnewton.kernels, str(series["kernel"]))(1.0, float(series["lengthscale"]))
arguments = {"kernel": kernel, "X": series["t"], "Y": series["y"], "parallel": False}
arguments["likelihood"] = bayesnewton.likelihoods.Poisson()
if method == "ep":
    model = bayesnewton.models.MarkovExpectationPropagationGP(**arguments, power=1.0)
else:
    model = bayesnewton.models.MarkovLaplaceGP(**arguments)


def iterate() -> None:
    model.inference(lr=0.5 if method == "ep" else 1.0)


compiled, seconds, mean = objax.Jit(iterate, model.vars()), [], np.inf
for _ in range(MOST_ITERATIONS):
    began, before = time.perf_counter(), mean
    compiled()
    mean = np.asarray(model.posterior_mean.value).ravel()  # waits for the result
    seconds.append(time.perf_counter() - began)
    if np.abs(mean - before).max() < SETTLED:
        break
np.savez(sys.argv[2], seconds=seconds, mean=mean)
