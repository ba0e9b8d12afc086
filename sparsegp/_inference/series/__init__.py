"""Several series on one chain of states: weights, slopes, lags, own noises and exposures.

`table` says what each series sees of the states, and `timeline` puts the points in the chain's
order. `structured` and `assembled` solve a timeline, and `system` is the `System` over both.
"""
