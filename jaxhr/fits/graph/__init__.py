"""`fit_graph` and its `GraphFit`: which variables are directly linked."""
