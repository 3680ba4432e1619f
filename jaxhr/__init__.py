"""Hüsler–Reiss tail dependence by clipped moments, in JAX and NumPy."""

from ._version import __version__
from .analysis.fitting import fit
from .analysis.result import Result
from .analysis.tables import read_table
from .backend import Ranks
from .estimators.clipped import clipped_variogram, empirical_moments
from .estimators.empirical import empirical_chi, empirical_variogram
from .estimators.metrics import chi_distance, relative_error
from .estimators.ranking import rank
from .model.samplers import sample_max_stable
from .theory.copula import chi_to_gamma, gamma_to_chi, tail_copula
from .theory.inverse import invert_moment
from .theory.moments import clipped_moment

__all__ = [
    "Ranks",
    "Result",
    "__version__",
    "chi_distance",
    "chi_to_gamma",
    "clipped_moment",
    "clipped_variogram",
    "empirical_chi",
    "empirical_moments",
    "empirical_variogram",
    "fit",
    "gamma_to_chi",
    "invert_moment",
    "rank",
    "read_table",
    "relative_error",
    "sample_max_stable",
    "tail_copula",
]
