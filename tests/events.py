"""Event models with known laws."""

import numpy as np

import jaxhr
from jaxhr.risk.dependence.embedding import symmetric_root
from jaxhr.risk.dependence.fading import fading_law
from jaxhr.risk.dependence.fields import FieldLaw
from jaxhr.risk.dependence.laws import Gaussian
from jaxhr.risk.margins.distribution import Margins
from jaxhr.risk.spatial.interpolation import PowerVariogram, interpolate
from jaxhr.risk.spatial.kriging import Layout, Network, Points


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


def layout_of(gauges, places):
    gauges, places = (Points(xy, np.zeros((len(xy), 0))) for xy in (gauges, places))
    return Layout(Network(gauges), places)


def field_events(model, layout=None, shapes=None):
    """The model carried to other places: by default from three gauges to three between them."""
    layout = layout or layout_of(np.eye(3, 2), np.array([[0.5, 0.5], [0.2, 0.1], [0.1, 0.6]]))
    shapes = shapes or [PowerVariogram(2.0, 1.0, 0.05, (0.0, 0.0))] * 2
    return event_model(interpolate(model.law, shapes, layout, 0.1, drawn=True))


def with_roots(model, roots):
    if isinstance(law := model.law, FieldLaw):
        return model._replace(law=law._replace(kriged=law.kriged._replace(roots=roots)))
    return model._replace(law=law._replace(roots=roots))
