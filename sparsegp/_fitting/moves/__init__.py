"""Ways to leave a local optimum for a better one."""
