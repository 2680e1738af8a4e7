"""One asset whose model has a second factor, such as Heston's variance. The price's axis is a line."""

import jax
import jax.numpy as jnp
from jax import Array

from optframe.numerics import safe_divide
from optframe.plugin import Estimate, Problem, TwoFactorAsset
from optframe_fd.factor import FactorAxis
from optframe_fd.mesh import Mesh
from optframe_fd.option import Option, Values
from optframe_fd.plane import WITH_DRIFT, Operator, Scheme
from optframe_fd.stencils import Spacing, cross_weight
from optframe_fd.stepping import Stepping

_State = tuple[Array, Array | None, Array]
"""The live and the waiting values, and the force that holds an American up."""


def price_two_factor(problem: Problem, asset: TwoFactorAsset, mesh: Mesh) -> Estimate:
    factor = FactorAxis(problem.factor_range(), asset.square_root_factor, mesh.resized(1 / 2))
    option = Option(problem, mesh.resized(2), lambda values: factor.read(values, asset.initial_factor()))
    stepping, scheme = (
        Stepping(problem, option.timeline, mesh, graded=True),
        Scheme(WITH_DRIFT, mesh.implicit),
    )
    crossed = option.line.crossed[:, None]

    def back_from(node: Array, state: tuple[Values, Array]) -> tuple[Values, Array]:
        def advance(start: Array, end: Array, state: _State) -> _State:
            live, waiting, force = state
            operator = free = _operator(option, factor, start, end, node - 1)
            floor, ended = (each[:, None] for each in option.floor_and_ended(start, node - 1))
            stopped, push = free.scaled(~crossed), force * (end - start)
            if option.knocks_out_at_any_time:
                operator, push = stopped, jnp.where(crossed, 0.0, push)
                live = jnp.where(crossed, ended, live)
            moved = scheme.step(operator, live, push)
            if option.american:
                moved, force = scheme.split(moved - push - floor, floor, force, end - start)
            if waiting is not None:  # on the barrier it follows the live option
                waiting = jnp.where(crossed, live, waiting)
                waiting = scheme.step(stopped, waiting, jnp.where(crossed, moved - live, 0.0))
            return moved, waiting, force

        live, waiting, error = option.before_date(state[0], node)
        live, waiting, force = stepping.over_steps(advance, (live, waiting, state[1]), node - 1)
        return Values(live, waiting, error), force

    final = option.at_expiry()
    live, waiting = jax.tree.map(lambda line: jnp.outer(line, jnp.ones_like(factor.nodes)), final[:2])
    force = jnp.zeros(live.shape if option.american else ())
    return option.today(stepping.over_dates(back_from, (Values(live, waiting, final.error), force))[0])


def _operator(option: Option, factor: FactorAxis, start: Array, end: Array, interval: Array) -> Operator:
    problem, line, middle, length = option.problem, option.line, (start + end) / 2, end - start
    rates = problem.coefficients(line.prices_at(middle, interval)[:, None], factor.nodes[None], middle)
    along_price = Spacing(*(part[:, None] for part in line.spacing))
    variance, drift = rates.variance * length, line.drift(start, end)
    # Upwinding wherever the variance is low for a moment would cost accuracy, so it goes by the typical one.
    typical = jax.lax.stop_gradient(line.span.variance * safe_divide(length, problem.expiry))
    added = jnp.maximum(along_price.least_variance(drift) - typical, 0.0)
    return Operator(
        along_price.stencil(variance + added, drift),
        factor.stencil(rates.factor_variance * length, rates.factor_drift * length),
        rates.covariance * length * cross_weight(along_price, factor.spacing),
        (line.axis.last, factor.last),
    )
