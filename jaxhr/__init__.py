"""Hüsler–Reiss tail dependence by clipped moments, in JAX and NumPy."""

from . import datasets
from ._version import __version__
from .adaptive.auto import auto_variogram
from .adaptive.clipping import tune_clipping
from .backend import Ranks
from .backend.checks import DataWarning
from .estimators.clipped import clipped_variogram, empirical_moments
from .estimators.empirical import empirical_chi, empirical_variogram
from .estimators.exceedances import to_exceedances
from .estimators.likelihood import likelihood_variogram
from .estimators.loss import moment_loss
from .estimators.metrics import chi_distance, relative_error
from .estimators.ranking import rank
from .estimators.smooth import smooth_variogram
from .fits.graph import GraphFit, fit_graph
from .fits.pairs.fit import fit
from .fits.pairs.plots import plot_chi, plot_stability
from .fits.pairs.result import Result
from .fits.parametric import ModelFit, fit_model
from .graphs.completion import complete_variogram
from .graphs.edges import minimum_spanning_tree
from .graphs.learning import GraphChoice, learn_graph, select_graph
from .graphs.positive import positive_variogram
from .inference.bootstrap import bootstrap
from .inference.errors import influence, standard_errors
from .loading import load
from .model.conversions import gamma_to_sigma, gamma_to_theta, sigma_to_gamma, theta_to_gamma
from .model.density import log_density
from .model.families import brown_resnick_model, full_model, paper_variogram, random_variogram
from .model.joint import joint_probability
from .model.pairwise import pairwise_log_density
from .model.parameters import gamma_to_params, params_to_gamma
from .model.probability import exceedance_probability
from .model.repair import nearest_variogram
from .model.samplers import sample_conditional, sample_max_stable, sample_pareto
from .model.spatial import brown_resnick
from .model.validity import is_valid_variogram
from .reports.plots import plot_fit, plot_graph, plot_heatmap
from .risk.dependence.curves import chi_curves
from .risk.fit import fit_risk
from .risk.margins.extrapolation import ExtrapolationWarning
from .risk.model import RiskModel
from .risk.simulation.event_model import EventModel, event_rate
from .risk.simulation.event_sets import sample_events
from .series.assumptions import (
    FewExtremesWarning,
    IndependenceWarning,
    RunsWarning,
    SeasonWarning,
    TrendWarning,
)
from .series.blocks import block_maxima
from .series.events import decluster
from .studies.grid import simulation_study
from .studies.runner import monte_carlo
from .tables.reader import read_table
from .tables.values import FillValueWarning, QualityCodeWarning
from .theory.copula import chi_to_gamma, gamma_to_chi, tail_copula
from .theory.expected import clipped_moment, invert_moment
from .theory.prediction import predicted_bias, predicted_mse
from .theory.variance import asymptotic_covariance, asymptotic_variance

__all__ = [
    "DataWarning",
    "EventModel",
    "ExtrapolationWarning",
    "FewExtremesWarning",
    "FillValueWarning",
    "GraphChoice",
    "GraphFit",
    "IndependenceWarning",
    "ModelFit",
    "QualityCodeWarning",
    "Ranks",
    "Result",
    "RiskModel",
    "RunsWarning",
    "SeasonWarning",
    "TrendWarning",
    "__version__",
    "asymptotic_covariance",
    "asymptotic_variance",
    "auto_variogram",
    "block_maxima",
    "bootstrap",
    "brown_resnick",
    "brown_resnick_model",
    "chi_curves",
    "chi_distance",
    "chi_to_gamma",
    "clipped_moment",
    "clipped_variogram",
    "complete_variogram",
    "datasets",
    "decluster",
    "empirical_chi",
    "empirical_moments",
    "empirical_variogram",
    "event_rate",
    "exceedance_probability",
    "fit",
    "fit_graph",
    "fit_model",
    "fit_risk",
    "full_model",
    "gamma_to_chi",
    "gamma_to_params",
    "gamma_to_sigma",
    "gamma_to_theta",
    "influence",
    "invert_moment",
    "is_valid_variogram",
    "joint_probability",
    "learn_graph",
    "likelihood_variogram",
    "load",
    "log_density",
    "minimum_spanning_tree",
    "moment_loss",
    "monte_carlo",
    "nearest_variogram",
    "pairwise_log_density",
    "paper_variogram",
    "params_to_gamma",
    "plot_chi",
    "plot_fit",
    "plot_graph",
    "plot_heatmap",
    "plot_stability",
    "positive_variogram",
    "predicted_bias",
    "predicted_mse",
    "random_variogram",
    "rank",
    "read_table",
    "relative_error",
    "sample_conditional",
    "sample_events",
    "sample_max_stable",
    "sample_pareto",
    "select_graph",
    "sigma_to_gamma",
    "simulation_study",
    "smooth_variogram",
    "standard_errors",
    "tail_copula",
    "theta_to_gamma",
    "to_exceedances",
    "tune_clipping",
]
