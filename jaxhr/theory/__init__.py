"""The bivariate Hüsler–Reiss model: moments, their inverse and the tail copula. Sees no data."""
