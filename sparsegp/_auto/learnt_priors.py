"""The priors of short series. experiments/forecasting/tune.py writes this file.

A row holds a log-normal prior's sigma, and then the weights of the features of `learnt_inputs` in
the logarithm of its median.
"""

LEARNT = {
    "slope": (0.48, 2.09, 0.15, -0.31, -0.4, 0.0, -2.4, -0.36, -0.57),
    "trend": (0.8, 0.47, 0.07, -0.6, 0.47, 0.0, -1.36, -0.51, 0.23),
    "trend_length": (1.02, 0.63, -0.48, -0.11, -0.25, 0.0, 0.92, 0.02, -0.19),
    "wander": (0.74, 2.61, 0.18, 0.24, 0.31, 0.0, -0.61, -0.76, -0.06),
    "wander_length": (0.74, 0.4, -0.16, 0.09, -0.15, 0.0, 1.02, 0.84, -0.5),
    "season": (1.13, 0.35, 0.01, 0.12, 0.0, 0.12, 0.0, -0.83, 0.0),
    "shape": (0.9, -1.06, -0.19, -0.07, 0.0, 0.23, 0.0, -0.23, 0.0),
    "memory": (0.82, 3.91, -0.19, 0.16, 0.0, 0.3, 0.0, -0.11, 0.0),
    "noise": (1.01, 0.9, -0.22, 0.05, -0.13, 0.0, -0.31, 0.33, -0.61),
}
