"""Random draws from a model: its event sets and its resamples."""
