"""Hüsler–Reiss tail dependence by clipped moments, in JAX and NumPy."""

from . import datasets
from ._version import __version__
from .analysis.fitting import fit
from .analysis.result import Result
from .analysis.tables import read_table
from .backend import Ranks
from .estimators.clipped import clipped_variogram, empirical_moments
from .estimators.empirical import empirical_chi, empirical_variogram
from .estimators.metrics import chi_distance, relative_error
from .estimators.ranking import rank
from .estimators.tuning import tune_clipping
from .model.conversions import gamma_to_sigma, gamma_to_theta, sigma_to_gamma, theta_to_gamma
from .model.examples import paper_variogram, random_variogram
from .model.repair import nearest_variogram
from .model.samplers import sample_max_stable, sample_pareto
from .model.validity import is_valid_variogram
from .studies.grid import simulation_study
from .studies.runner import monte_carlo
from .theory.copula import chi_to_gamma, gamma_to_chi, tail_copula
from .theory.inverse import invert_moment
from .theory.moments import clipped_moment
from .theory.risk import predicted_bias, predicted_mse
from .theory.variance import asymptotic_variance

__all__ = [
    "Ranks",
    "Result",
    "__version__",
    "asymptotic_variance",
    "chi_distance",
    "chi_to_gamma",
    "clipped_moment",
    "clipped_variogram",
    "datasets",
    "empirical_chi",
    "empirical_moments",
    "empirical_variogram",
    "fit",
    "gamma_to_chi",
    "gamma_to_sigma",
    "gamma_to_theta",
    "invert_moment",
    "is_valid_variogram",
    "monte_carlo",
    "nearest_variogram",
    "paper_variogram",
    "predicted_bias",
    "predicted_mse",
    "random_variogram",
    "rank",
    "read_table",
    "relative_error",
    "sample_max_stable",
    "sample_pareto",
    "sigma_to_gamma",
    "simulation_study",
    "tail_copula",
    "theta_to_gamma",
    "tune_clipping",
]
