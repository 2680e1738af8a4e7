"""The market's half of a `Problem`: rates, forwards, and each capability of the dynamics.

Times are years from today and broadcast, and `asset` is a place in `assets`. The parts count time
from a fixed date, so these methods add the years since then, which is how every solver gets theta, and
how a market ages after its `as_of`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from optframe.lazy import jnp, np, numerics
from optframe.spec.assets import (
    Asset,
    DiffusionAsset,
    FourierAsset,
    LognormalAsset,
    Step,
    SteppedAsset,
    yield_integral,
)
from optframe.spec.curves import Curve, VolatilityCurve, YieldCurve, curves_in
from optframe.spec.deal import RATES
from optframe.spec.dynamics import Coefficients, FactorRange, Jump, JumpAsset, TwoFactorAsset
from optframe.spec.rates import FourierRate, Rates, ShortRate, ZeroCurve
from optframe.spec.surfaces import SmileAsset, escrow, escrows_dividends

if TYPE_CHECKING:
    from jax import Array
    from jax.typing import ArrayLike

_LEAST_PRICE = 1e-60  # keeps a logarithm finite


class RateDynamics:
    """Discounting, and what a random short rate offers. `factor` is the rate model's own variable."""

    rates: Rates
    elapsed: Any
    expiry: Any
    _today: Any
    """On the parts' clock: `elapsed`, and the years since `as_of`."""
    _spread: Any
    """A funding spread that is not in `rates`, or None."""

    def rate_integral(self, start: ArrayLike, end: ArrayLike) -> Array:
        """The short rate integrated. If it is random, −log of a bond's price, and `start` must be 0."""
        integral = self.rates.integral(start + self._today, end + self._today)
        return integral if self._spread is None else integral + self._spread * jnp.subtract(end, start)

    def discount(self, time: ArrayLike) -> Array:
        """Today's price of 1 paid at `time`."""
        return jnp.exp(-self.rate_integral(0.0, time))

    def bond(self, start: Any, end: Any) -> tuple[Array, Array]:
        """Gives `level` and `slope`: 1 paid at `end` is worth exp(−level − slope·factor) at `start`."""
        level, slope = _offering(self.rates, ShortRate).bond(end - start)
        return level + self._fitted(start, end), slope

    def rate_coefficients(self, factor: Array, time: ArrayLike) -> tuple[Array, Array]:
        """The risk-neutral drift and the volatility of a `ShortRate`'s factor."""
        model: ShortRate = _offering(self.rates, ShortRate)
        return model.coefficients(factor)

    def rate_range(self) -> FactorRange:
        """Where a `ShortRate`'s factor may go before expiry."""
        model: ShortRate = _offering(self.rates, ShortRate)
        return model.factor_range(self.expiry)

    def rate_step(self, factor: Array, start: Any, end: Any, shocks: Array) -> tuple[Array, Array]:
        """One step of a `ShortRate`: every path's next factor, and its short rate integrated."""
        following, integral = _offering(self.rates, ShortRate).step(factor, end - start, shocks)
        return following, integral + self._fitted(start, end)

    def mean_rate_integral(self, start: Any, end: Any) -> Array:
        """The mean of a `FourierRate`'s integral."""
        model: FourierRate = _offering(self.rates, FourierRate)
        return model.mean_integral(end) - model.mean_integral(start) + self._fitted(start, end)

    def rate_cumulant(self, times: Array, weights: Array) -> Array:
        """log E[exp(−∫ weight·rate dt)] for a `FourierRate`.

        `times` rise from 0, and `weights` is (intervals, cases): a row for each interval between them.
        """
        model: FourierRate = _offering(self.rates, FourierRate)
        fitted = self._fitted(times[:-1, None], times[1:, None])
        return model.cumulant(jnp.diff(times), weights) - jnp.sum(fitted * weights, axis=0)

    def _fitted(self, start: ArrayLike, end: ArrayLike) -> Array:
        """The integral of the shift φ(t) for which the short rate, factor + φ(t), reprices the zero curve.

        It is the curve's integral less the unshifted model's. A model with no curve is shifted only by a
        funding spread.
        """
        if not isinstance(self.rates, ZeroCurve):
            return jnp.zeros(()) if self._spread is None else self._spread * jnp.subtract(end, start)
        model: ShortRate = _offering(self.rates, ShortRate)
        unfitted = ShortRate.integral(model, jnp.zeros(()), jnp.stack(jnp.broadcast_arrays(start, end)))
        return self.rate_integral(start, end) - (unfitted[1] - unfitted[0])


class Dynamics(RateDynamics):
    """Forwards and correlations, and what the assets' models offer."""

    names: tuple[str, ...]
    assets: tuple[Asset, ...]
    _quanto_drifts: tuple[Any, ...]
    _smiles: dict[int, Callable[[Any, Any], Array]]

    if TYPE_CHECKING:

        @property
        def correlations(self) -> Mapping[frozenset[str], Any]: ...

        @property
        def pillar_times(self) -> Array: ...

        def _listed_dividends(self, asset: int) -> tuple[Array, Array]: ...

    # Readable outside JAX, for objections.

    def highest_volatility(self, asset: int = 0) -> Any:
        """A `LognormalAsset`'s volatility, or the highest on its curve. It is 0 for other dynamics."""
        part = self.assets[asset]
        given: Any = part.volatility if isinstance(part, LognormalAsset) else 0.0
        return np.max(given.values, axis=-1) if isinstance(given, VolatilityCurve) else given

    def yield_range(self, asset: int = 0) -> tuple[Any, Any]:
        """The lowest and the highest `dividend_yield` to any of its pillars. A future's are 0."""
        given = self.assets[asset].dividend_yield
        if isinstance(given, YieldCurve):
            return np.min(given.values, axis=-1), np.max(given.values, axis=-1)
        return given, given

    @property
    def _curves(self) -> list[Curve]:
        """Every curve in the market, for the sake of its pillars."""
        drifts = [drift for drift in self._quanto_drifts if isinstance(drift, Curve)]
        return [curve for part in (*self.assets, self.rates, *drifts) for curve in curves_in(part)]

    # Any asset.

    @property
    def spots(self) -> Array:
        """(assets,): today's price of each underlying."""
        return jnp.stack([asset.spot for asset in self.assets])

    @property
    def correlation(self) -> Array:
        """(assets, assets): the correlations of the Brownian motions that drive the prices."""
        return self._correlation_of(self.names)

    @property
    def rate_correlations(self) -> Array:
        """(assets,): each one's correlation with a random short rate."""
        return jnp.array([self.correlations.get(frozenset((name, RATES)), 0.0) for name in self.names])

    def yield_integral(self, start: ArrayLike, end: ArrayLike, asset: int = 0) -> Array:
        """The dividend yield integrated. A future yields the short rate, which leaves it no carry."""
        if not self.assets[asset].financed:
            return self.rate_integral(start, end)
        return yield_integral(self.assets[asset], self.rates, start + self._today, end + self._today)

    def carry(self, start: ArrayLike, end: ArrayLike, asset: int = 0) -> Array:
        """Rate less yield, integrated: the log of the forward's growth, cash dividends aside."""
        return self.rate_integral(start, end) - self.yield_integral(start, end, asset)

    def forward(self, time: ArrayLike, asset: int = 0) -> Array:
        """The forward price, cash dividends aside."""
        return self.assets[asset].spot * jnp.exp(self.carry(0.0, time, asset))

    def escrow(self, time: ArrayLike, asset: int = 0) -> Any:
        """For "smile-dividends", the worth at `time` of the dividends after it, even past expiry. Else 0."""
        if not escrows_dividends(self.assets[asset]):
            return 0.0
        times, amounts = self._listed_dividends(asset)
        return escrow(times - self.elapsed, amounts, lambda end: self.carry(0.0, end, asset), time)

    def net_forward(self, time: ArrayLike, asset: int = 0) -> Array:
        """The forward price less `escrow`. A smile's moneyness is measured from it."""
        if not escrows_dividends(self.assets[asset]):
            return self.forward(time, asset)
        net_spot = self.assets[asset].spot - self.escrow(0.0, asset)
        return jnp.asarray(net_spot * jnp.exp(self.carry(0.0, time, asset)))

    def quanto_drift(self, start: ArrayLike, end: ArrayLike, asset: int = 0) -> Any:
        """For "quanto-drift", the mean of the move in the Brownian motion that drives the price. Else 0.

        `carry` and `forward` leave it out, since its effect follows the volatility along the path.
        """
        drift = self._quanto_drifts[asset] if self._quanto_drifts else None
        if isinstance(drift, YieldCurve):
            return drift.integral(start + self._today, end + self._today)
        return 0.0 if drift is None else drift * jnp.subtract(end, start)

    def typical_variance(self, asset: int = 0) -> Array:
        """Roughly the variance of the log price at expiry, for sizing a grid or a search.

        Black's model with a total variance V has the cumulant V·p·(p − 1)/2, which is −V/8 at p = ½. That
        gives V for a model that has only a characteristic function.
        """
        part = self.assets[asset]
        if isinstance(part, SmileAsset):
            return self.implied_variance(jnp.zeros(()), self.expiry, asset)
        if isinstance(part, DiffusionAsset):
            return self.variance(0.0, self.expiry, asset)
        if isinstance(part, FourierAsset):  # the variance at which Black's model has this cumulant
            return -8 * self.cumulant(jnp.asarray(0.5 + 0j), self.expiry, asset).real
        usual = self.factor_range(asset).usual
        return jnp.asarray(self.coefficients(part.spot, usual, self.expiry / 2, asset).variance * self.expiry)

    # One factor.

    def variance(self, start: ArrayLike, end: ArrayLike, asset: int = 0, price: Array | None = None) -> Array:
        """The variance of a `DiffusionAsset`'s or a `SmileAsset`'s log price over the interval.

        It is taken at `price`, which is the spot by default. A smile's is the local variance of Dupire
        (1994). With escrowed dividends D that applies to S − D, and so is multiplied by ((S − D)/S)².
        """
        part = self.assets[asset]
        at: Any = part.spot if price is None else price
        if isinstance(part, SmileAsset):
            middle, escrowed = jnp.add(start, end) / 2, escrows_dividends(part)
            net = at - self.escrow(middle, asset) if escrowed else at
            positive = jnp.where(net > _LEAST_PRICE, net, _LEAST_PRICE)
            moneyness = numerics.vector_log(positive) - numerics.safe_log(self.net_forward(middle, asset))
            variance = numerics.dupire_variance(
                lambda k, time: self.implied_variance(k, time, asset), moneyness, start, end
            )
            # Only the price less its dividends moves.
            return variance * (positive / jnp.maximum(at, positive)) ** 2 if escrowed else variance
        diffusion: DiffusionAsset = _offering(part, DiffusionAsset)
        return diffusion.local_variance(at, start + self._today, end + self._today)

    def exposure(self, start: ArrayLike, end: ArrayLike, asset: int = 0) -> Array:
        """A `LognormalAsset`'s volatility integrated, over an interval that has no pillar inside."""
        volatility, length = (
            _offering(self.assets[asset], LognormalAsset).volatility,
            jnp.subtract(end, start),
        )
        if isinstance(volatility, VolatilityCurve):
            return numerics.safe_sqrt(self.variance(start, end, asset) * length)
        return jnp.asarray(volatility * length)  # a square root would lose vega at zero volatility

    def covariance(self, time: ArrayLike) -> Array:
        """(..., assets, assets): the covariance of `LognormalAsset` log prices, ρᵢⱼ·∫σᵢσⱼ dt up to `time`."""
        given = [_offering(asset, LognormalAsset).volatility for asset in self.assets]
        time = jnp.asarray(time)[..., None]
        if not any(isinstance(volatility, VolatilityCurve) for volatility in given):
            volatilities = jnp.stack(given)
            return time[..., None] * self.correlation * jnp.outer(volatilities, volatilities)
        knots = jnp.concatenate([jnp.zeros(1), self.pillar_times, jnp.reshape(self.expiry, 1)])
        knots = jnp.where(knots < time, knots, time)  # the volatilities are constant between these
        variances = [self.variance(knots[..., :-1], knots[..., 1:], index) for index in range(len(given))]
        deviations = numerics.safe_sqrt(jnp.stack(variances, axis=-1))
        return self.correlation * jnp.einsum("...ki,...kj->...ij", deviations, deviations)

    def implied_variance(self, moneyness: Array, time: ArrayLike, asset: int = 0) -> Array:
        """A `SmileAsset`'s total implied variance to `time`, at the log-moneyness ln(strike / forward).

        With cash dividends, both the strike and the forward are taken less `escrow`.

        As today moves, the variance of the time that has passed drops out at the money, as on a volatility
        curve, and the rest of each smile shrinks in proportion. The wings' own first instant would not do:
        there a fitted surface stands in for jumps, with volatilities of hundreds of percent.
        """
        smile = self._smiles.get(asset) or self._smile(asset)
        date = years = jnp.add(time, self._today)
        if not isinstance(self._today, float) or self._today:  # today moves, or has moved
            passed, whole = (smile(jnp.zeros_like(at), at) ** 2 for at in (self._today, date))
            years = date - self._today * numerics.safe_divide(passed, whole, 1.0)
        return jnp.asarray(smile(moneyness, date) ** 2 * years)

    def _smile(self, asset: int) -> Callable[[Any, Any], Array]:
        """Black's volatility as a function of log-moneyness and of time on the market's own clock."""
        part: SmileAsset = _offering(self.assets[asset], SmileAsset)
        return part.smile(lambda date: self.net_forward(date - self._today, asset))

    def _fit_smiles(self) -> None:
        """Inside JAX, fits each surface now, so that a solver's loop does not do it at every step."""
        self._smiles = {
            place: self._smile(place)
            for place, part in enumerate(self.assets)
            if isinstance(part, SmileAsset) and not isinstance(part.spot, float | np.ndarray)
        }

    # Two factors.

    def coefficients(self, price: Any, factor: Any, time: Any, asset: int = 0) -> Coefficients:
        """The coefficients of a `TwoFactorAsset`'s pricing equation."""
        part: TwoFactorAsset = _offering(self.assets[asset], TwoFactorAsset)
        return part.coefficients(price, factor, time + self._today)

    def factor_range(self, asset: int = 0) -> FactorRange:
        """Where a `TwoFactorAsset`'s factor may go before expiry."""
        part: TwoFactorAsset = _offering(self.assets[asset], TwoFactorAsset)
        return part.factor_range(self.expiry)

    # A characteristic function.

    def cumulant(self, power: Array, time: ArrayLike, asset: int = 0) -> Array:
        """log E[(price / forward)^power] of a `FourierAsset` at `time`, with the rates' part left out."""
        part: FourierAsset = _offering(self.assets[asset], FourierAsset)
        return part.cumulant(power, self._today, time + self._today)

    # Simulation.

    def step(self, state: Any, start: Array, end: Array, shocks: Array, asset: int = 0) -> Step:
        """One step of a `SteppedAsset`, jumps aside."""
        part: SteppedAsset = _offering(self.assets[asset], SteppedAsset)
        return part.step(state, start + self._today, end + self._today, shocks)

    def jump(self, start: ArrayLike, end: ArrayLike, shocks: Array, asset: int = 0) -> Jump:
        """A `JumpAsset`'s jumps over the interval, with `jump_drift` added to their size."""
        part: JumpAsset = _offering(self.assets[asset], JumpAsset)
        # The assets share the oversampling of rare jumps, since their weights multiply.
        horizon = self.expiry * sum(isinstance(each, JumpAsset) for each in self.assets)
        size, weight = part.jump(start + self._today, end + self._today, shocks, horizon)
        return Jump(size + self.jump_drift(start, end, asset), weight)

    def jump_drift(self, start: ArrayLike, end: ArrayLike, asset: int = 0) -> Array:
        """The drift that makes up for a `JumpAsset`'s jumps."""
        part: JumpAsset = _offering(self.assets[asset], JumpAsset)
        return part.jump_drift(start + self._today, end + self._today)

    def normal_correlation(self) -> Array:
        """The correlation matrix of the normals that one step of a simulation draws.

        Their order is the rate's shocks, each asset's shocks, and then each asset's own normal. Each normal
        has a loading ℓ on one driver, which is the Brownian motion of a price or of the rate. Normals on
        different drivers have the correlation ℓᵢ·ℓⱼ·ρ, where ρ is that of the drivers, and those on one
        driver are independent. So any valid correlation of the prices gives a valid matrix.
        """
        count = self.rates.shock_count if isinstance(self.rates, ShortRate) else 0
        drivers = [len(self.assets)] * count
        loadings: list[Any] = [float(shock == 0) for shock in range(count)]
        own = []
        for place, part in enumerate(self.assets):
            stepped = part if isinstance(part, SteppedAsset) else None
            shared = (stepped.shock_correlations() or [0.0] * stepped.shock_count) if stepped else []
            drivers += [place] * len(shared)
            loadings += shared
            own.append(numerics.safe_sqrt(1.0 - sum(loading**2 for loading in shared)))
        drivers += range(len(self.assets))
        between = self._correlation_of((*self.names, RATES)) - jnp.eye(len(self.assets) + 1)
        weights = jnp.array([*loadings, *own])
        return jnp.eye(len(drivers)) + jnp.outer(weights, weights) * between[np.ix_(drivers, drivers)]

    def _correlation_of(self, names: tuple[str, ...]) -> Array:
        """The correlation matrix of those names. A pair that the spec leaves out has 0."""
        given = self.correlations
        return jnp.array([[given.get(frozenset((a, b)), float(a == b)) for b in names] for a in names])


def _offering(part: Asset | Rates, capability: type[Any]) -> Any:
    """Returns the part if it has the capability, and otherwise tells the solver's author what to mend."""
    if not isinstance(part, capability):
        raise TypeError(f"{part.kind} is no {capability.__name__}; narrow the solver's `understands`")
    return part
