"""Kinks and jumps between nodes are smoothed with the cubic B-spline.

Its bias is regular, and extrapolation removes it. What is left then falls steadily from one grid to the
next, which is what lets the error bound be tight.
"""

import functools

from optframe import numerics

smooth_step = functools.partial(numerics.smooth_step, kernel="spline")
smooth_payoff = functools.partial(numerics.smooth_payoff, kernel="spline")
