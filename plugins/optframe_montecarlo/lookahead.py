"""A far better hedge for an option on lognormal prices, and with it a dual bound on the policy's loss.

Let V be the option's fitted worth on an exercise date. Its increment V − E[V] has a mean of zero, where the
expectation is over other steps that the path might have taken from the date before. The increments add up to
a martingale M. With R the discounted reward and τ the policy's date of exercise,

    E[R(τ) − M(τ)]  ≤  price  ≤  E[max over t of (R(t) − M(t))]

(Rogers, 2002; Haugh and Kogan, 2004). Where V is nearly right, both sides have next to no noise.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from optframe.form import BoundContract, Observation
from optframe.numerics import cholesky, normal_quantile, quick_normal_cdf, safe_divide
from optframe.plugin import Problem
from optframe_montecarlo.arrays import matrix_product
from optframe_montecarlo.draws import lattice_for
from optframe_montecarlo.loops import Rows, scan_up_to
from optframe_montecarlo.paths import Node
from optframe_montecarlo.policy import Follower, Standing, offer_in, settled_by, worth_of_going_on
from optframe_montecarlo.regression import Continuation
from optframe_montecarlo.stage import Stage
from optframe_montecarlo.walker import Ledger, Stop, Stops, contract_of

_NEVER = -1e30  # the reward where exercise is ruled out
_LEAST_VARIANCE = 1e-12  # of a step; with less, the differences in V are mostly rounding


class PriceMove(NamedTuple):
    """A move takes the prices from one stop to the next. Each field is (assets, paths)."""

    before: Array
    after: Array
    normals: Array
    """The normals that shift the lattice of other steps. Any drawn since the earlier stop will do."""


class _Increment(NamedTuple):
    """An increment is V − E[V] at one stop, in that stop's money, with the moments that Greeks need.

    The other steps are standard normals z, and each array ends in an axis of paths.
    """

    value: Array
    """V − E[V]."""
    first_moments: Array
    """E[V·z]."""
    second_moments: Array
    """E[V·(z·zᵀ − I)]."""


class LookAhead(NamedTuple):
    """A look-ahead builds the martingale M. Each array's row describes the log prices' move to one stop."""

    problem: Problem
    contract: BoundContract
    stops: Stops
    times: Array
    means: Array
    """(stops, assets, 1)."""
    covariances: Array
    factors: Array
    """The Cholesky factors of the covariances."""
    stop_of_step: Array
    """(steps,): the stop that each leads up to."""

    @classmethod
    def of(cls, problem: Problem, stage: Stage, stops: Stops) -> "LookAhead":
        """Sums the steps' means and covariances by stop. V has no derivatives, since any V will do."""
        grid, moves, room = stage.grid, stage.calm.moves, len(stops.steps)
        is_past = (jnp.arange(grid.capacity)[:, None] > stops.steps) & (jnp.arange(room) < stops.count - 1)
        stop_of_step, loadings = is_past.sum(1), moves.deviation * stage.calm.mixing
        means, covariances = (
            jax.ops.segment_sum(by_step, stop_of_step, room)
            for by_step in (moves.mean, loadings @ loadings.mT)
        )
        frozen, times = problem.map(stop_gradient), stop_gradient(grid.times[1:][stops.steps])
        contract = contract_of(frozen, stop_gradient(stage))
        factors = jax.vmap(cholesky)(stop_gradient(covariances))
        return cls(frozen, contract, stops, times, means, covariances, factors, stop_of_step)

    def increment(self, stop: Array, continuation: Continuation, move: PriceMove) -> _Increment:
        """Gives V − E[V] at the stop of that number, with E[V] taken over a lattice of other steps."""
        normals, weights = _other_steps(quick_normal_cdf(move.normals))
        central = move.before * jnp.exp(stop_gradient(self.means)[stop])
        others = central * jnp.exp(matrix_product(self.factors[stop], normals))
        prices = jnp.concatenate([move.after[None], central[None], others])
        side_by_side = jnp.moveaxis(prices, 0, 1).reshape(len(central), -1)
        worth = self._worth(stop, continuation, side_by_side).reshape(len(prices), -1)
        # The weights add up to 1 only on average, so they carry just the departure from a step with no shock.
        excess = weights * (worth[2:] - worth[1])
        squares = normals[:, None] * normals[:, :, None] - np.eye(len(central))[..., None]
        return _Increment(
            worth[0] - worth[1] - excess.sum(0),
            jnp.sum(excess[:, None] * normals, 0),
            jnp.sum(excess[:, None, None] * squares, 0),
        )

    def walk(self, follower: Follower, normals: Array, for_greeks: bool) -> Ledger:
        """Walks the paths, hedged by M. The closing ledger's regret is the gap between the two bounds.

        `normals` are (steps, assets, paths).
        """

        def rule(ledger: Ledger, stop: Stop) -> tuple[Ledger, Any]:
            (martingale, best), notes = ledger.notes
            increment = stop.node.discount * stop.more
            hedged = ledger._replace(paid=ledger.paid - ledger.alive * increment, notes=notes)
            after, martingale = follower.passing(hedged, stop), martingale + increment
            best = jnp.maximum(best, stop.node.discount * self._reward(stop) - martingale)
            return after._replace(notes=(stop_gradient((martingale, best)), after.notes)), ()

        opening, increments = follower.opening(), self._increments(follower, normals, for_greeks)
        today = (0 * opening.alive[0], _NEVER * opening.alive[0])
        by_step = increments[self.stop_of_step]
        closing = follower.walker.walk(rule, opening._replace(notes=(today, opening.notes)), by_step)[0]
        gap = closing.notes[0][1] - follower.walker.value(closing)[0]
        return closing._replace(notes=(stop_gradient(gap)[None], None))

    def _increments(self, follower: Follower, normals: Array, for_greeks: bool) -> Array:
        """Gives V − E[V] as (stops, paths), each in its stop's own money."""
        paths, steps = follower.walker.paths, self.stops.steps
        prices = paths.positions.prices(paths.spots)[jnp.append(0, steps + 1)]
        fits = jax.tree.map(lambda rows: rows[1:], follower.policy.continuation)

        def at_stop(stop: Array, _: Any, given: tuple[Continuation, PriceMove]) -> Any:
            fit, move = given
            slopes = jax.grad(lambda x: self._worth(stop, fit, x).sum())(move.after) if for_greeks else ()
            return (), (self.increment(stop, fit, move), slopes)

        rows = Rows(stop_gradient((fits, PriceMove(prices[:-1], prices[1:], normals[steps]))))
        found, slopes = scan_up_to(at_stop, (), self.stops.count, len(steps), rows)[1]
        return jnp.asarray(found.value + (self._changes(found, slopes, prices) if for_greeks else 0.0))

    def _changes(self, found: _Increment, slopes: Array, prices: Array) -> Array:
        """Gives (stops, paths) zeros, whose derivatives are the increments'. `slopes` are ∂V/∂price.

        V has a kink, which would make its slopes on the lattice noisy. So E[V] moves by likelihood ratio
        (Broadie and Glasserman, 1996). With a mean m, a covariance C = L·Lᵀ and K = C⁻¹·L,

            dE[V] = dmᵀ·K·E[V·z] + ½ trace(dC·K·E[V·(z·zᵀ − I)]·Kᵀ)

        A direction with no variance has no ratio, and is left out of V's own move too.
        """
        covariances, fixed_prices = stop_gradient((self.covariances, prices))
        variances, axes = jnp.linalg.eigh(covariances)
        precisions = jnp.where(variances > _LEAST_VARIANCE, safe_divide(1.0, variances), 0.0)
        inverses = (axes * precisions[:, None]) @ axes.mT
        to_normals = (inverses @ self.factors).mT

        log_moves = safe_divide(prices - fixed_prices, fixed_prices)
        own = slopes * fixed_prices[1:] * (covariances @ inverses @ log_moves[1:])
        shifts = to_normals @ (log_moves[:-1] + self.means - stop_gradient(self.means))
        stretches = to_normals @ (self.covariances - covariances) @ to_normals.mT
        expected = jnp.sum(found.first_moments * shifts, 1)
        expected += jnp.sum(found.second_moments * stretches[..., None], (1, 2)) / 2
        return jnp.asarray(own.sum(1) - expected)

    def _worth(self, stop: Array, continuation: Continuation, prices: Array) -> Array:
        """Gives V at the prices: what exercise pays or the fitted worth of going on, whichever is more."""
        seen = Observation(self.stops.nodes[stop], prices, on_node=self.stops.on_node[stop])
        day = self.contract.run(seen, {})
        standing = Standing.of(self.problem, self.contract, seen, {}, Node([], None, time=self.times[stop]))
        estimate = continuation.at(standing.variables, standing.guides)
        settled = settled_by(self.contract, day, estimate, jnp.ones(()))
        later = worth_of_going_on(self.contract, day, estimate)
        return settled.paid + jnp.where(settled.goes_on & (stop < self.stops.count - 1), later, 0.0)

    def _reward(self, stop: Stop) -> Array:
        """Gives R before discounting. Leaving out early exercise for nothing tightens the upper bound."""
        day = self.contract.run(stop.seen, {})
        worth_a_thought = offer_in(self.contract, day)[1] | (stop.number == self.stops.count - 1)
        return jnp.where(worth_a_thought, day.amounts[-1], _NEVER)


def _other_steps(shifts: Array) -> tuple[Array, Array]:
    """Gives (points, assets, paths) normals and (points, paths) weights, for an unbiased normal mean.

    The points are a lattice, moved by the uniform `shifts` (Cranley and Patterson, 1976). They are spread
    wider than the normal and weighted back. The integrand then fades at the lattice's edges, which is what
    makes so few points accurate.
    """
    assets, lattice = len(shifts), lattice_for(len(shifts))
    strides = [pow(lattice.multiplier, asset, lattice.points) for asset in range(assets)]
    unshifted = np.outer(np.arange(lattice.points), strides) % lattice.points / lattice.points
    uniforms = unshifted[..., None] + stop_gradient(shifts)
    normals = normal_quantile(jnp.clip(uniforms - (uniforms >= 1), 1e-12, 1 - 1e-12))
    if lattice.mirrored:
        normals = jnp.concatenate([normals, -normals])
    likelihoods = lattice.variance ** (assets / 2) * jnp.exp(
        (1 - lattice.variance) / 2 * jnp.sum(normals**2, 1)
    )
    return np.sqrt(lattice.variance) * normals, likelihoods / lattice.size
