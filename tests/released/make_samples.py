"""Writes the pickle of a release. Run it once, with that release installed, and keep the file."""

import pickle
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import sparsegp
from sparsegp import LinearMean, SpInGP, backends, distributed, fixed, io, kernels, many

t = np.arange(24) * 1.5
y, yerr = np.sin(t / 2) + 0.3 * np.cos(7 * t) + t / 20, np.full(24, 0.1)
days = np.datetime64("2020-01-01") + np.arange(24)
frame = pd.DataFrame({"t": t, "y": y})
kernel = kernels.Matern32(1, 4) * kernels.Cosine(fixed(1), fixed(12.5)) + kernels.Wiener(
    fixed(0.01), -1
)
gp = SpInGP(kernel, 0.05)
dated = SpInGP(kernels.Matern32(), mean=LinearMean(1), threads=1).fit(days, y, yerr)
shared = many.fit_shared(gp, {"a": (t, y), "b": (t, -y)})
with tempfile.TemporaryDirectory() as folder:
    frame.to_csv(Path(folder) / "series.csv", index=False)
    series = io.read_series(Path(folder) / "series.csv")

samples = {
    "t": t,
    "y": y,
    "days": days,
    "gp": gp,
    "log_likelihood": gp.log_likelihood(t, y),
    "posterior": gp.condition(t, y, yerr),
    "prediction": gp.condition(t, y, yerr).predict(t + 0.3),
    "result": dated,
    "dated_prediction": dated.posterior.predict(days + 3),
    "standard_errors": dated.standard_errors,
    "aic": dated.aic,
    "explanation": gp.explain(t),
    "partitioned": distributed.fit(gp, frame, time="t", value="y"),
    # pandas does not promise to read its own old pickles
    "shared": type(shared)(**vars(shared) | {"table": None}),
    "series": series,
    "options": io.ReadOptions(time="t", missing=("-99",)),
    "axis": io.TimeAxis("datetime", "days", "+01:00"),
    "settings": backends.Settings(1, None),
    "choice": backends.Choice("btd", "asked for"),
    "description": backends.describe()[0],
    "status": kernel.statuses[2],
}
if hasattr(sparsegp, "auto_fit"):
    labels, counts = np.resize(["a", "b"], 24), np.round(np.exp(1 + y))
    columns = {"series": labels, "exposure": 0.4, "offset": t / 50}
    shared_term = kernels.Shared(kernels.SHO(fixed(1), 9, 2), {"a": 1, "b": 0.5}, {"b": 0.1})
    lagged = SpInGP(
        shared_term + kernels.CARMA([5, 6, 2], [4, 1]), lags={"b": 0.3}, transform="log"
    )
    priors = {"matern32.lengthscale": sparsegp.priors.LogNormal(5, 1)}
    counted = SpInGP("Matern32()", likelihood="negative-binomial", inference="ep")
    later = {
        "lagged": lagged.condition(t, np.exp(y), yerr, **columns),
        "counted": counted.fit(t, counts, priors=priors).posterior,
        "trials": SpInGP("Celerite()", likelihood="binomial").condition(t, counts, trials=40),
        "default": sparsegp.auto_fit(days, y + 5).posterior,
    }
    samples |= {
        "posteriors": [(each, each.leave_one_out()) for each in later.values()],
        "prior_result": counted.replace(inference=None).fit(t, counts, priors=priors),
        "gradients": gp.gradients(t, y, yerr),
        "estimator": sparsegp.sklearn.SpInGPRegressor().fit(t[:, None], y),
    }
    samples["estimated"] = samples["estimator"].predict(t[:, None] + 0.3)
Path(sys.argv[1]).write_bytes(pickle.dumps(samples, protocol=4))
