"""The Monte Carlo runner, and the usual study built on it."""
