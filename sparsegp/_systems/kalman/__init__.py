"""btd's structured path: a Kalman filter and smoother that form their transitions on the fly."""
