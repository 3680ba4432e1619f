"""Each variable alone: its tail, how that follows a covariate, and its rates in years."""
