"""Inputs that both precisions hold exactly, so that every device ranks them alike."""

import functools

import numpy as np
import pandas as pd

import jaxhr

from .. import timing

GAUGES = 12


def rounded(array):
    return np.asarray(array, np.float32).astype(float)


def table(n, d):
    return rounded(timing.data(n, d))


def sites(count, seed=0):
    return rounded(np.random.default_rng(seed).uniform(size=(count, 2)))


def field(count):
    """Return the variogram of a Brown–Resnick field at random sites in the unit square."""
    return rounded(jaxhr.brown_resnick(sites(count), scale=0.3, smoothness=1.0))


def exceedances(n, d):
    return rounded(jaxhr.sample_pareto(np.random.default_rng(0), field(d), n))


def _located(count, seed):
    return pd.DataFrame(sites(count, seed), [f"{seed}-{i}" for i in range(count)], ["x", "y"])


@functools.cache
def _fitted():
    gauges = _located(GAUGES, 0)
    z = jaxhr.sample_max_stable(np.random.default_rng(0), field(GAUGES), 1000)
    return jaxhr.fit_risk(
        pd.DataFrame(10 + np.log(z), columns=gauges.index), per_year=10, sites=gauges
    )


def event_model(law, places):
    """Fit simulated gauges, and return the event model at so many other places."""
    return _fitted().at_sites(_located(places, 1), law=law).event_model
