"""The d-variate model: matrices, samplers, densities, probabilities and families. Sees no data."""
