"""Gauss-Legendre quadrature."""

import functools

import numpy as np
from numpy.typing import NDArray


@functools.cache
def gauss_legendre(count: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Gives the nodes and the weights of the rule with that many points, on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
