"""`fit_risk` and its `RiskModel`: how often something will happen, and how large it gets."""
