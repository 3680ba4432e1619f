"""The risk model: how high each variable gets, and how often several get that high together.

`fit.py` makes a `State`, on which `questions` and `report` are pure functions. `model.py` wraps it.
"""
