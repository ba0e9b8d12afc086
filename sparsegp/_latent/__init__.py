"""Latent processes: their states, their transitions and their draws."""
