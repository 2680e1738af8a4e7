"""Looks for arbitrage in the implied volatilities of any `SmileAsset`, on a fine grid.

A surface has none if its total variance never falls with time, and its density is never negative
(Gatheral and Jacquier, 2014). Wings more than six standard deviations out are left alone, since no
price depends on them.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from optframe.lazy import jnp, np, numerics
from optframe.spec.assets import yield_integral
from optframe.spec.curves import curves_in
from optframe.spec.layout import Layout
from optframe.spec.model import Rule
from optframe.spec.surfaces import SmileAsset

_DEVIATIONS = 6.0
_ROUNDING = 1e-4  # of the density, as a share of Black's: second differences are no closer


def arbitrage_rules(layout: Layout, numbers: Mapping[str, Any], others: Iterable[Rule]) -> Iterator[Rule]:
    """A row that breaks one of the `others` is not looked at, since its surface may be malformed."""
    deal = layout.assemble(numbers)
    if not (names := [name for name, asset in deal.assets.items() if isinstance(asset, SmileAsset)]):
        return
    columns = {p: x for p, x in numbers.items() if np.ndim(x) > (layout.places[p].length is not None)}
    sound = np.ones(max(map(len, columns.values()), default=1), bool)
    for rule in others:
        sound &= rule.caution | ~np.asarray(rule.broken, bool)
    if not len(rows := np.flatnonzero(sound)):
        return
    horizon = np.max(np.broadcast_to(deal.contract.expiry, sound.shape)[rows])

    def examined(name: str, row: int) -> _Examination:
        one = layout.assemble({**numbers, **{path: column[row] for path, column in columns.items()}})
        return _Examination(one.assets[name], one.rates, horizon)

    for name in names:
        own, first = f"assets.{name}", examined(name, rows[0])
        of_forwards = ("rates.", f"{own}.spot", f"{own}.dividend_yield")
        read = [
            column[rows]
            for path, column in columns.items()
            if (first.reads_forwards if path.startswith(of_forwards) else path.startswith(f"{own}."))
        ]
        # Rows that agree in all that the surface reads are examined once.
        table = np.column_stack([np.zeros(len(rows)), *read])
        _, leaders, groups = np.unique(table, axis=0, return_index=True, return_inverse=True)
        for group, leader in enumerate(leaders):
            if fault := (examined(name, rows[leader]) if leader else first).fault:
                broken = np.isin(np.arange(len(sound)), rows[groups == group]) if columns else True
                yield Rule(broken, f"{own}.surface" if "surface" in vars(deal.assets[name]) else own, fault)


class _Examination:
    """Of one surface. `fault` is empty, or names the earliest arbitrage and its strike nearest the money."""

    def __init__(self, asset: Any, rates: Any, horizon: float) -> None:
        import jax

        self._asset, self._rates = asset, rates
        self.reads_forwards = False
        pillars = np.unique(np.hstack([0.0, *(curve.times for curve in curves_in(asset))]))
        pillars = np.append(pillars, max(horizon, pillars[-1]))
        self._moneyness = 0.01 * np.sinh(np.linspace(-7.5, 7.5, 1201))
        self._times = np.interp(np.arange(1, 2 * len(pillars) - 1) / 2, np.arange(len(pillars)), pillars)
        with jax.enable_x64():
            smile = asset.smile(self._forward)
            volatility = np.asarray(smile(jnp.asarray(self._moneyness), jnp.asarray(self._times[:, None])))
            self.fault = self._fault(
                np.maximum(volatility, 0) ** 2 * self._times[:, None] + 0 * self._moneyness
            )

    def _forward(self, time: Any) -> Any:
        self.reads_forwards = True
        carry = self._rates.integral(0.0, time) - yield_integral(self._asset, self._rates, 0.0, time)
        return self._asset.spot * jnp.exp(carry)

    def _fault(self, variance: Any) -> str:
        moneyness = self._moneyness
        matters = ~(np.abs(moneyness) > _DEVIATIONS * np.sqrt(variance) + variance / 2)
        # At the pillars, which are every second row.
        falls = matters[1:-2:2] & (variance[3::2] < variance[1:-2:2] * (1 - 1e-9))
        if falls.any():
            row = falls.any(axis=1).argmax()
            earlier, later = self._times[2 * row + 1], self._times[2 * row + 3]
            return (
                f"has a calendar arbitrage at time {later:.4g} and strike {self._strike(later, falls[row])}: "
                f"total variance (volatility² × time) is lower there than at time {earlier:.4g}. "
                "Raise the later volatility, or lower the earlier"
            )
        slope = np.gradient(variance, moneyness, axis=1)
        density = numerics.density_factor(moneyness, variance, slope, np.gradient(slope, moneyness, axis=1))
        negative = matters & ~(density > -_ROUNDING)
        if negative.any():
            rows = np.flatnonzero(negative.any(axis=1))
            row = min(rows, key=lambda row: row % 2 == 0)  # a pillar is easier to find than a time between
            time = self._times[row]
            strike = self._strike(time, negative[row])
            return (
                f"has a butterfly arbitrage at time {time:.4g} and strike {strike}: "
                "the smile is so steep or so bent there that its density is negative. Smooth or flatten it"
            )
        return ""

    def _strike(self, time: float, faulty: Any) -> str:
        """The middle of the faulty stretch that is nearest the money."""
        places = np.flatnonzero(faulty)
        stretches = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
        nearest = self._moneyness[min(stretches, key=lambda run: np.abs(self._moneyness[run]).min())]
        moneyness = np.median(nearest)
        return f"{float(self._forward(jnp.asarray(time))) * np.exp(moneyness):.5g}"
