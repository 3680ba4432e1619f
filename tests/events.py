"""Event models with known laws."""

import numpy as np

import jaxhr
from jaxhr.risk.embedding import symmetric_root
from jaxhr.risk.fading import fading_law
from jaxhr.risk.laws import Gaussian
from jaxhr.risk.margins import Margins


def event_model(law):
    """One event a year, whose variables are standard exponential above their medians."""
    ones = np.ones(law.roots.shape[1])
    body, above = np.outer(ones, [-np.log(2), 0]), np.outer(ones, [1, 0])
    tails = np.log(2) * ones, ones / 2, ones, 0 * ones, np.inf * ones
    return jaxhr.EventModel(np.array(1.0), Margins(*tails, body, above, *np.array([1.0, 0])), law)


def gaussian_events(*correlations):
    """The correlation moves from the first, at q = 1/2, to the last, at about 1e-9."""
    roots = symmetric_root(np.array([correlations[0], correlations[-1]]))
    return event_model(Gaussian(np.array([np.log(np.log(2)), 3.0]), roots))


def stable_events(gamma, fading=0.0):
    return event_model(fading_law(np.asarray(gamma, float), 0.1, fading))
