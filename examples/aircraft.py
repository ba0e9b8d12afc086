"""Airline accidents by day, as Poisson counts with a trend, a yearly cycle and a weekly one.

Usage: python examples/aircraft.py DATES [PLOT]

DATES has one date on each line, such as BayesNewton's data/aircraft_accidents.txt, which holds
1,210 from Wikipedia's list.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sparsegp import SpInGP, fixed, kernels, likelihoods

YEAR = 365.25

dates = pd.to_datetime(pd.read_csv(sys.argv[1], header=None)[0])
counts = dates.value_counts().sort_index().asfreq("D", fill_value=0)

kernel = (
    kernels.Matern52()
    + kernels.Periodic(None, fixed(1.0), fixed(YEAR))
    + kernels.Periodic(None, fixed(1.0), fixed(7.0))
)
gp = SpInGP(kernel, mean=np.log(counts.mean()), likelihood=likelihoods.Poisson())
result = gp.fit(counts.index, counts)
print(f"{result.n:,} days, log Z = {result.log_likelihood:.2f}")
for name, value in result.parameters.items():
    print(f"{name:24}{value:10.4g} ± {result.standard_errors[name]:.2g}")

figure, panels = plt.subplots(3, figsize=(8, 8), layout="constrained")
spans = counts.index[::30], counts.index[-366:], counts.index[-14:]
titles = "Accidents a year", "Factor of the season", "Factor of the weekday"
for component, (axes, days, title) in enumerate(zip(panels, spans, titles, strict=True)):
    scale = 1 if component else YEAR * counts.mean()
    middle = result.posterior.predict(days, component=component)[0]
    band = result.posterior.interval(days, component=component)
    axes.fill_between(days, *scale * np.exp(band), alpha=0.3)
    axes.plot(days, scale * np.exp(middle))
    axes.set_title(title)
figure.savefig(sys.argv[2] if len(sys.argv) > 2 else "aircraft.png")
