"""European calls and puts on an arithmetic average, by the one-dimensional equation of Vecer (2001, 2002).

A holding of the asset that is sold off as the fixings pass ends up worth the average less the
strike. Its value z, counted in units of the asset over its forward, has dz = σ·(holding − z) dW,
and the option pays the positive or negative part of z.
"""

import jax
import jax.numpy as jnp
from jax import Array

from optframe.numerics import safe_sqrt
from optframe.plugin import Estimate, Problem
from optframe_fd.average import Average
from optframe_fd.axis import Axis, read, stretched_axis
from optframe_fd.mesh import Mesh
from optframe_fd.reach import least_deviation, reach
from optframe_fd.smoothing import smooth_payoff
from optframe_fd.stencils import spacing
from optframe_fd.stepping import Stage, Stepping
from optframe_fd.tridiagonal import line_solver
from optframe_fd.unseen import truncation_error


def price_asian(problem: Problem, mesh: Mesh) -> Estimate:
    timeline = problem.timeline(pillars=not problem.fixing_count)
    average, final = Average(problem, timeline), problem.forward(problem.expiry)
    (strike,) = problem.payoff.breakpoints()
    today = final - average.expected if problem.floating_strike else average.expected - strike

    def holding(time: Array, interval: Array) -> Array:
        """The part of the expected average that is still to be fixed, or for a floating strike the rest."""
        to_come = average.to_come(time, interval)
        return final - to_come if problem.floating_strike else to_come

    # Near the payoff's kink at z = 0, this is the variance that z gains in each interval.
    starts, ends = timeline.times[:-1], timeline.times[1:]
    intervals = jnp.arange(timeline.length)
    held = jax.lax.stop_gradient(jnp.stack([holding(starts, intervals), holding(ends, intervals)]))
    gains = jax.lax.stop_gradient(problem.variance(starts, ends)) * jnp.mean(held**2, axis=0)
    axis, scale = _axis(problem, mesh, jax.lax.stop_gradient(today), held, safe_sqrt(jnp.sum(gains)))
    stepping = Stepping(problem, timeline, mesh, clock=lambda _: jnp.append(0.0, jnp.cumsum(gains)))
    gaps = spacing(axis.nodes, axis.last)

    def back_from(node: Array, values: Array) -> Array:
        def solve(stage: Stage, known: Array) -> Array:
            exposure = holding((stage.start + stage.end) / 2, node - 1) - axis.nodes
            variance = stage.weight * problem.variance(stage.start, stage.end) * exposure**2
            return line_solver(gaps.stencil(variance), axis.last)(known)

        return stepping.over_stages(solve, values, node - 1)

    discount = problem.discount(problem.expiry)
    paid = smooth_payoff(problem.payoff, axis.nodes + strike, jnp.hypot(axis.nodes, scale), discount)
    value = read(stepping.over_dates(back_from, paid), axis.nodes, today, axis.smooth)
    return Estimate(value, truncation_error(problem, value))


def _axis(problem: Problem, mesh: Mesh, today: Array, held: Array, spread: Array) -> tuple[Axis, Array]:
    """Values of z, crowded round the kink within about its `spread`; and the size of a large one."""
    fixed, most = problem.map(jax.lax.stop_gradient), jnp.max(jnp.abs(held))
    scale = jnp.abs(today) + most
    scale = jnp.where(scale > 0, scale, 1.0)
    least = least_deviation(today / scale)
    focus = jnp.maximum(jnp.minimum(0.6 * spread, 0.2 * most), least / 3 * jnp.maximum(most, 1e-3 * scale))
    far = scale * jnp.expm1(reach(fixed, fixed.spots[0], least)[1])
    low, high = jnp.minimum(today, 0.0) - far, jnp.maximum(today, 0.0) + far
    if not problem.floating_strike:  # above the holding, z can never turn negative
        high = jnp.minimum(high, 2 * jnp.maximum(today, most) + focus)
    return stretched_axis(low, high, focus, mesh), scale
