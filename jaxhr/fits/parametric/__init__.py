"""`fit_model` and its `ModelFit`: the parameters of a family."""
