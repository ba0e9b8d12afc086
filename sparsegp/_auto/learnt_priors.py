"""The priors of short series. experiments/forecasting/tune.py writes this file.

A row holds a log-normal prior's sigma, and then the weights of the features of `learnt_inputs` in
the logarithm of its median.
"""

LEARNT = {
    "slope": (0.4, 2.51, 0.02, -0.26, -0.33, 0.0, -2.87, -0.35, -0.43),
    "trend": (0.8, 1.73, -0.1, -0.36, 0.39, 0.0, -1.38, -1.18, 0.67),
    "trend_length": (0.91, 0.67, -0.52, -0.59, -0.27, 0.0, 0.35, -0.29, 0.59),
    "wander": (0.49, 1.9, 0.19, 0.08, 0.42, 0.0, -0.92, -1.52, 1.09),
    "wander_length": (0.71, -0.55, -0.18, -0.25, -0.07, 0.0, 1.19, 0.61, -0.18),
    "season": (0.64, 0.77, -0.38, -0.12, 0.0, 0.24, 0.0, -0.87, 0.0),
    "shape": (2.89, 1.02, 0.06, -0.08, 0.0, -0.06, 0.0, -0.06, 0.0),
    "memory": (1.42, 4.4, -0.06, 0.0, 0.0, -0.04, 0.0, -0.22, 0.0),
    "noise": (1.03, 0.97, 0.03, 0.36, 0.03, 0.0, -0.26, -0.34, -1.26),
}
