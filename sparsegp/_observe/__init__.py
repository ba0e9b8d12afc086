"""Observation operators: what each point sees of a latent process, and the mean beside it."""
