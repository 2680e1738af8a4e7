"""Fits the value of holding on at each date (Longstaff and Schwartz, 2001)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from optframe.numerics import cholesky, normal_cdf, normal_pdf, safe_divide
from optframe.plugin import Problem
from optframe_montecarlo.arrays import matrix_product, recorded, row
from optframe_montecarlo.early.basis import Frame, columns, frame_of, prices_at
from optframe_montecarlo.early.market import Date
from optframe_montecarlo.early.plan import Sizes
from optframe_montecarlo.early.reweighting import Change

_DISPERSION = 0.5  # of the fitting paths' starts, in standard deviations at expiry
_RIDGE = 1e-8
_LATTICE_STRIDE = 5
_BANDWIDTH = 0.08  # of the kernel at the exercise boundary, as a share of one step's move


class Fit(NamedTuple):
    """The value of holding on at one date, in today's money, for each policy."""

    frame: Frame
    intercept: Array
    slopes: list[Array]

    def holding(self, problem: Problem, date: Date, growth: Array, sizes: Sizes) -> Array:
        groups = columns(problem, date, stop_gradient(self.frame), growth, sizes)
        return sum(map(matrix_product, self.slopes, groups), self.intercept)


class Outlook(NamedTuple):
    """One step of the paths. Values are in today's money, and (policies, paths) unless said otherwise."""

    reward: Array
    """For exercise at the step's end; −∞ where that is not allowed, or is known to be a mistake."""
    worth: Array
    """The larger of the reward and the fitted value of holding on."""
    stops: Array
    """Whether the policy exercises at the step's end."""
    central: Array
    """The worth after a step with no shock."""
    shocks: Array
    """(points, assets, paths): other steps that each path might have taken."""
    excess: Array
    """(points, policies, paths): their worth above `central`, weighted for the mean."""
    boundary: Array
    """A narrow kernel in the value of holding on less the reward, whose mean is the density at a tie."""

    @property
    def expected(self) -> Array:
        """An unbiased estimate of the mean of `worth`, as seen from the step's start."""
        return self.central + self.excess.sum(0)

    def reweighted(self, change: Change, offset: Array) -> Array:
        """`expected`, with its derivatives."""
        return self.central + jnp.sum(self.excess * change.likelihood(offset, self.shocks)[:, None], 0)


def fit_policy(
    problem: Problem, dates: Date, count: Any, changes: Change, normals: Array, sizes: Sizes
) -> Fit:
    """From (1 + dates, 2 × assets, paths) normals. Of the arguments, only `changes` has derivatives.

    The paths start scattered, so that the fit holds around the spot too, and what they go on to
    earn is regressed net of the fitted value's own surprises (both as in Rasmussen, 2005).
    """
    assets = len(problem.assets)
    start = _DISPERSION * matrix_product(cholesky(problem.covariance(problem.expiry)), normals[0, :assets])
    moves = jax.vmap(lambda date, shocks: date.moved(jnp.zeros(()), shocks))(dates, normals[1:, :assets])

    def back(index: Array, later: tuple[Array, Array]) -> tuple[tuple[Array, Array], Fit]:
        (growth, earned), (date, change, move) = later, row((dates, changes, moves), index)
        draws, unmoved = row(normals, index + 1), jnp.zeros(())
        fit = _regressed(problem, date, growth, earned, sizes)
        seen = look_ahead(problem, date, stop_gradient(fit), growth - move, draws, sizes)
        further = jnp.where(seen.stops, 0.0, earned - change.discount * seen.worth)
        earned = (
            change.discount * seen.reweighted(change, unmoved)
            + change.likelihood(unmoved, draws[:assets]) * further
        )
        return (growth - move, earned), fit

    at_expiry = (start + moves.sum(0), jnp.zeros((dates.offered.shape[1], normals.shape[-1])))
    fits: Fit = recorded(problem, back, at_expiry, count, len(moves), backward=True)
    return fits


def look_ahead(
    problem: Problem, date: Date, fit: Fit, growth: Array, normals: Array, sizes: Sizes
) -> Outlook:
    """The step from `growth` to `date`. Half of `normals` drives it, and half places the other points."""
    own, placing = jnp.split(normals, 2)
    others, weights = _lattice(normal_cdf(placing), sizes.lattice_points)

    def values(shocks: Array) -> tuple[Array, Array, Array, Array]:
        after = date.moved(growth, shocks)
        holding = fit.holding(problem, date, after, sizes)
        price = problem.combined(list(prices_at(problem, after)))
        payout = problem.payout(price)
        sensible = date.offered[:, None] & (payout > _least_holding(problem, date, price))
        reward = jnp.where(sensible | date.final, date.discount * payout, -jnp.inf)
        # Not read back as reward == worth: the compiler may work out the reward twice, rounded differently.
        stops = date.final | (reward >= holding)
        return reward, jnp.where(stops, reward, holding), stops, holding - date.discount * payout

    reward, worth, stops, margin = jax.lax.map(
        values, jnp.concatenate([own[None], jnp.zeros_like(own)[None], others])
    )
    width = _BANDWIDTH * jnp.abs(margin[2:] - margin[1]).mean(0)
    kernel = safe_divide(normal_pdf(safe_divide(margin[0], width)), width)
    boundary = jnp.where(jnp.isfinite(reward[0]) & ~date.final, kernel, 0.0)
    excess = (worth[2:] - worth[1]) * weights[:, None]
    return Outlook(reward[0], worth[0], stops[0], worth[1], others, excess, boundary)


def _least_holding(problem: Problem, date: Date, price: Array) -> Array | float:
    """What holding on is surely worth. Leaving out exercise for less tightens both bounds."""
    if problem.payoff.linear_piece() is None:
        return -np.inf
    if problem.combine is not None:
        return 0.0
    forward = price * jnp.exp(date.carry_left[0])
    return date.discount_left * problem.payoff.expected(forward, date.covariance_left[0, 0])


def _regressed(problem: Problem, date: Date, growth: Array, earned: Array, sizes: Sizes) -> Fit:
    frame = frame_of(problem, growth, sizes)
    groups = columns(problem, date, frame, growth, sizes)
    design = jnp.concatenate(groups)
    weights = 1 / (1 + jnp.exp(growth.max(0)))  # or the few highest prices would take over the fit
    weights /= weights.sum()
    middle, level = (design @ weights)[:, None], (earned @ weights)[:, None]
    centred = design - middle
    gram = (centred * weights) @ centred.T
    gram += jnp.diag(_RIDGE + 1e-12 * jnp.diag(gram))
    slopes = jnp.linalg.solve(gram, (centred * weights) @ (earned - level).T).T
    return Fit(frame, level - slopes @ middle, jnp.split(slopes, np.cumsum([len(g) for g in groups[:-1]]), 1))


def _lattice(shifts: Array, count: int) -> tuple[Array, Array]:
    """Points and weights for a normal mean: a shifted lattice (Cranley and Patterson, 1976) and its mirror.

    The points are spread wider than the normal and weighted back. The integrand then fades at
    the lattice's edges, which is what makes so few points accurate.
    """
    assets = len(shifts)
    strides = np.array([pow(_LATTICE_STRIDE, asset, count) for asset in range(assets)])
    uniform = (np.outer(np.arange(count), strides)[..., None] / count + shifts) % 1
    normal = np.sqrt(2) * jax.lax.erf_inv(jnp.clip(2 * uniform - 1, 1e-15 - 1, 1 - 1e-15))
    widening = 1 + 3 / assets**1.5
    weights = widening ** (assets / 2) * jnp.exp((1 - widening) / 2 * jnp.sum(normal**2, 1)) / (2 * count)
    return np.sqrt(widening) * jnp.concatenate([normal, -normal]), jnp.concatenate([weights, weights])
