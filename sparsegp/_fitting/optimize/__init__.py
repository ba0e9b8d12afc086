"""Local optimisers, and the function and coordinates that they work on."""
