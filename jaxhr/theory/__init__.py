"""The bivariate model: moments, their inverse, the tail copula and errors. Sees no data."""
