"""JAX kernels that solvers share. Public, for plugin authors; importing this imports JAX."""

from optframe.numerics.black import black, black_digital, lognormal_mean
from optframe.numerics.cir import cir_bond
from optframe.numerics.complex_functions import complex_divide, complex_exp, complex_sqrt
from optframe.numerics.correlation import cholesky
from optframe.numerics.counting import poisson
from optframe.numerics.dupire import density_factor, dupire_variance
from optframe.numerics.guards import at_least, expm1_ratio, log1p_ratio, safe_divide, safe_log, safe_sqrt
from optframe.numerics.interpolation import accumulated, interpolate, lagrange_weights
from optframe.numerics.kinks import exercise_gain, smooth_payoff, smooth_step
from optframe.numerics.logarithm import vector_log
from optframe.numerics.mills import quick_normal_cdf
from optframe.numerics.normal import normal_cdf, normal_pdf
from optframe.numerics.quadrature import gauss_legendre
from optframe.numerics.quantile import normal_quantile
from optframe.numerics.replicates import replicate_error
from optframe.numerics.square_root import SquareRootProcess
from optframe.numerics.timegrid import TimeGrid, time_grid

__all__ = [
    "SquareRootProcess",
    "TimeGrid",
    "accumulated",
    "at_least",
    "black",
    "black_digital",
    "cholesky",
    "cir_bond",
    "complex_divide",
    "complex_exp",
    "complex_sqrt",
    "density_factor",
    "dupire_variance",
    "exercise_gain",
    "expm1_ratio",
    "gauss_legendre",
    "interpolate",
    "lagrange_weights",
    "log1p_ratio",
    "lognormal_mean",
    "normal_cdf",
    "normal_pdf",
    "normal_quantile",
    "poisson",
    "quick_normal_cdf",
    "replicate_error",
    "safe_divide",
    "safe_log",
    "safe_sqrt",
    "smooth_payoff",
    "smooth_step",
    "time_grid",
    "vector_log",
]
