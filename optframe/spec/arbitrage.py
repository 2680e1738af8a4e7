"""Looks for arbitrage in the implied volatilities of any `SmileAsset`, on a fine grid.

A surface has none if its total variance never falls with time, and its density is never negative
(Gatheral and Jacquier, 2014). Wings more than six standard deviations out are left alone, since no
price depends on them.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any, NamedTuple

from optframe.lazy import jax, jnp, np, numerics
from optframe.spec.assets import common_field, yield_integral
from optframe.spec.clock import Clock
from optframe.spec.curves import curves_in
from optframe.spec.deal import Deal
from optframe.spec.layout import Layout, split
from optframe.spec.model import Rule
from optframe.spec.surfaces import SmileAsset, Surface, escrow, escrows_dividends

_DEVIATIONS = 6.0
_ROUNDING = 1e-4  # of the density, as a share of Black's: second differences are no closer

_Shape = tuple[tuple[str, int | None], ...]
"""The path and the length of each of a surface's numbers."""
_held: ContextVar[Mapping[_Shape, Surface] | None] = ContextVar("held_surfaces", default=None)


class _Finding(NamedTuple):
    """The outcome of examining one asset's smile."""

    fault: str
    """Empty if the surface has no arbitrage."""
    reads_forwards: bool
    """Whether the smile depends on the forwards, so that another spot or rate may change the finding."""
    surface: Surface | None = None
    """The asset's field of that name, if it is at fault."""
    forwards: Any = None
    """The forwards to the surface's times, from the spot at which it was quoted."""


class _Rows:
    """A spec's numbers or a book's columns, with the `sound` rows: those that break no other rule."""

    def __init__(self, layout: Layout, numbers: Mapping[str, Any], others: Iterable[Rule]) -> None:
        self.layout, self.numbers = layout, numbers
        self.columns = {
            p: x for p, x in numbers.items() if np.ndim(x) > (layout.places[p].length is not None)
        }
        self.count = max(map(len, self.columns.values()), default=1)
        sound = np.ones(self.count, bool)
        for rule in others:
            sound &= rule.caution | ~np.asarray(rule.broken, bool)
        self.sound = np.flatnonzero(sound)
        self._horizon = float(np.broadcast_to(numbers["contract.expiry"], self.count)[sound].max(initial=0.0))

    def market(self, name: str, row: int) -> tuple[Layout, bytes, tuple[float, ...]]:
        """One row's asset and rates as `_examined` takes them: a layout, its numbers as bytes, and times.

        The times are the pillars, and then the later of the last pillar and the sound rows' longest expiry.
        """
        market, paths = _market_of(self.layout, name)
        own = {
            new: self.columns[p][row] if p in self.columns else self.numbers[p] for new, p in paths.items()
        }
        pillars = _pillars(market, packed := market.pack(own).tobytes())
        return market, packed, (*pillars, max(self._horizon, pillars[-1]))


def with_mended_surfaces(layout: Layout, numbers: Mapping[str, Any], others: Iterable[Rule]) -> Layout:
    """The layout with each surface that has arbitrage replaced, if it can be. The numbers stay as they are.

    A book's rows share a layout, so the first of them that is sound decides.
    """
    if not (names := _mendable(layout)) or not len((rows := _Rows(layout, numbers, others)).sound):
        return layout
    held = _held.get()
    for name in names:
        surface = (
            _mended(*rows.market(name, rows.sound[0])) if held is None else held.get(_shape(layout, name))
        )
        if surface is not None:
            deal = layout.assemble(layout.unpack(np.zeros(layout.size)))
            assets = {**deal.assets, name: deal.assets[name].model_copy(update={"surface": surface})}
            layout, _ = split(deal.model_copy(update={"assets": assets}), Clock(None, "ACT/365F"))
    return layout


@contextlib.contextmanager
def surfaces_held(like: Layout | None = None) -> Iterator[None]:
    """Within it, no surface is mended afresh, so that new numbers never make a new layout to compile for.

    A surface that is mended in `like` keeps that mending, as it does for its Greeks. Numbers that leave it
    with an arbitrage are refused.
    """
    held = {}
    if like is not None:
        assets = like.assemble(like.unpack(np.zeros(like.size))).assets
        for name in _surface_paths(like).keys() - _mendable(like):
            if isinstance(surface := vars(assets[name]).get("surface"), Surface):
                held[_shape(like, name)] = surface
    token = _held.set(held)
    try:
        yield
    finally:
        _held.reset(token)


def _shape(layout: Layout, name: str) -> _Shape:
    prefix = f"assets.{name}.surface."
    return tuple((path, place.length) for path, place in layout.places.items() if path.startswith(prefix))


@functools.lru_cache(maxsize=4096)
def _mendable(layout: Layout) -> list[str]:
    """The names of the assets whose surfaces define `mended`."""
    assets = layout.assemble(dict.fromkeys(layout.places)).assets
    surfaces = {name: vars(assets[name]).get("surface") for name in _surface_paths(layout)}
    return [n for n, s in surfaces.items() if isinstance(s, Surface) and type(s).mended is not Surface.mended]


@functools.lru_cache(maxsize=256)
def _mended(market: Layout, packed: bytes, pillars: tuple[float, ...]) -> Surface | None:
    """The surface to use in place of one with arbitrage. None if it has none, or offers no other."""
    found = _examined(market, packed, pillars)
    return found.surface.mended(found.forwards) if found.surface else None


def arbitrage_rules(layout: Layout, numbers: Mapping[str, Any], others: Iterable[Rule]) -> Iterator[Rule]:
    """A broken rule for each smile that has arbitrage, marking the rows that it affects.

    A row that breaks one of the `others` is not looked at, since its surface may be malformed.
    """
    if not (surfaces := _surface_paths(layout)):
        return
    given = _Rows(layout, numbers, others)
    columns, rows = given.columns, given.sound
    if not len(rows):
        return

    def examined(name: str, row: int) -> _Finding:
        return _examined(*given.market(name, row))

    for name, surface in surfaces.items():
        own, first = f"assets.{name}", examined(name, rows[0])
        of_forwards = ("rates.", "currencies.", f"{own}.spot", f"{own}.dividend")
        inputs = [
            column[rows]
            for path, column in columns.items()
            if (first.reads_forwards if path.startswith(of_forwards) else path.startswith(f"{own}."))
        ]
        # Rows that agree in all that the surface reads are examined once.
        leaders, groups = np.zeros(1, int), np.zeros(len(rows), int)
        if inputs:
            table = np.column_stack(inputs)
            _, leaders, groups = np.unique(table, axis=0, return_index=True, return_inverse=True)
        for group, leader in enumerate(leaders):
            if fault := (examined(name, rows[leader]) if leader else first).fault:
                broken = np.isin(np.arange(given.count), rows[groups == group]) if columns else True
                yield Rule(broken, surface, fault)


@functools.lru_cache(maxsize=4096)
def _surface_paths(layout: Layout) -> dict[str, str]:
    """For each asset that has a smile, by name, the path that an arbitrage is reported at."""
    return {
        name: f"assets.{name}.surface" if "surface" in vars(asset) else f"assets.{name}"
        for name, asset in layout.assemble(dict.fromkeys(layout.places)).assets.items()
        if isinstance(asset, SmileAsset)
    }


@functools.lru_cache(maxsize=256)
def _market_of(layout: Layout, name: str) -> tuple[Layout, dict[str, str]]:
    """The layout of the asset and the rates alone, and the path in `layout` of each of its numbers.

    With no contract, every spec on one surface shares a compiled program and a finding.
    """
    deal = layout.assemble(layout.unpack(np.zeros(layout.size)))
    alone = deal.model_copy(update={"contract": None, "assets": {"": deal.assets[name]}, "correlations": ()})
    market, _ = split(alone, Clock(None, "ACT/365F"))
    return market, {path: path.replace("assets..", f"assets.{name}.", 1) for path in market.places}


@functools.lru_cache(maxsize=256)
def _pillars(market: Layout, packed: bytes) -> tuple[float, ...]:
    """Today, and the times of the asset's curves."""
    asset = market.assemble(market.unpack(np.frombuffer(packed))).assets[""]
    return tuple(np.unique(np.hstack([0.0, *(curve.times for curve in curves_in(asset))])).tolist())


@functools.lru_cache(maxsize=256)
def _examined(market: Layout, packed: bytes, pillars: tuple[float, ...]) -> _Finding:
    """Looks for arbitrage in the one asset of `market`, whose numbers are bytes so as to key the cache.

    The grid's times are the pillars after today and the midpoints between pillars. Its log-moneyness
    spans about ±9, and is finest at the money.
    """
    moneyness = 0.01 * np.sinh(np.linspace(-7.5, 7.5, 1201))
    times = np.interp(np.arange(1, 2 * len(pillars) - 1) / 2, np.arange(len(pillars)), pillars)
    variance, forwards, reads_forwards = _read(market, np.frombuffer(packed), moneyness, times)
    if forwards[0] < 0:
        return _Finding("has cash dividends that are worth more than the spot. Check their amounts", True)
    grid = _Grid(moneyness, times, forwards, variance)
    fault = grid.sign_fault() or grid.calendar_fault() or grid.butterfly_fault()
    fields = vars(market.assemble(market.unpack(np.frombuffer(packed))).assets[""])
    if not (fault and isinstance(surface := fields.get("surface"), Surface)):
        return _Finding(fault, reads_forwards)
    forwards = np.interp(np.asarray(surface.times, float), times, forwards)
    if fields.get("surface_spot") and fields["spot"]:
        forwards = forwards * fields["surface_spot"] / fields["spot"]
    return _Finding(surface.arbitrage_complaint(fault, forwards), reads_forwards, surface, forwards)


def read_smile(
    layout: Layout, numbers: Mapping[str, Any], name: str, moneyness: Any, times: Any
) -> tuple[Any, Any, bool]:
    """The named asset's total variances, its forwards to `times`, and whether the smile depends on those.

    The variances have the shape (times, moneyness), and carry the sign of the volatility.
    """
    market, paths = _market_of(layout, name)
    return _read(market, market.pack({new: numbers[old] for new, old in paths.items()}), moneyness, times)


def _read(market: Layout, vector: Any, moneyness: Any, times: Any) -> tuple[Any, Any, bool]:
    """Runs `_variances` compiled and in float64, whatever the caller's JAX settings, and gives NumPy."""
    with jax.enable_x64(True), jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        variance, forwards, reads_forwards = _compiled_variances()(market, vector, moneyness, times)
    return np.asarray(variance), np.asarray(forwards), bool(reads_forwards)


@functools.cache
def _compiled_variances() -> Any:
    return jax.jit(_variances, static_argnums=0)


def _variances(market: Layout, vector: Any, moneyness: Any, times: Any) -> tuple[Any, Any, bool]:
    """Works out what `read_smile` gives, inside JAX, from the packed numbers of a one-asset market."""
    deal: Deal = market.assemble(market.unpack(vector))
    asset: Any = deal.assets[""]
    forward_calls = []  # shows whether the smile asks for a forward

    rates, today = deal.rates_in(deal.currency_of("")), 0.0 if deal.as_of is None else -deal.as_of

    def carry(time: Any) -> Any:
        start = jnp.asarray(today)
        growth = rates.integral(start, time) - yield_integral(asset, rates, start, time)
        foreign = common_field(asset, "foreign")
        return growth - deal.rates_in(foreign).integral(start, time) if foreign else growth

    escrowed: Any = 0.0
    if escrows_dividends(asset):
        dates, amounts = jnp.array([(each.time, each.amount) for each in asset.dividends]).T
        escrowed = escrow(dates, amounts, carry, today)

    def forward(time: Any) -> Any:
        forward_calls.append(time)
        return (asset.spot - escrowed) * jnp.exp(carry(time))

    volatility = jnp.broadcast_to(
        asset.smile(forward)(moneyness, times[:, None]), (len(times), len(moneyness))
    )
    reads_forwards = bool(forward_calls) or asset.stickiness() == "strike" or escrows_dividends(asset)
    return volatility * jnp.abs(volatility) * times[:, None], forward(times), reads_forwards


class _Grid(NamedTuple):
    """Total variances with the volatility's sign: a row for each time, of which every odd one is a pillar.

    Each `..._fault` method describes one such fault for the user, or gives "" if there is none.
    """

    moneyness: Any
    times: Any
    forwards: Any
    variance: Any

    def sign_fault(self) -> str:
        negative = self.variance < 0
        if not negative.any():
            return ""
        row = negative.any(axis=1).argmax()
        return f"has a negative volatility at {self._place(row, negative[row])}. Raise it there"

    def calendar_fault(self) -> str:
        before, after = self.variance[1:-2:2], self.variance[3::2]
        falls = self._matters(before) & (after < before * (1 - 1e-9))
        if not falls.any():
            return ""
        pair = falls.any(axis=1).argmax()
        return (
            f"has a calendar arbitrage at {self._place(2 * pair + 3, falls[pair])}: total variance "
            f"(volatility² × time) is lower there than at time {self.times[2 * pair + 1]:.4g}. "
            "Raise the later volatility, or lower the earlier"
        )

    def butterfly_fault(self) -> str:
        """Looks for a negative risk-neutral density, from the variance's derivatives in log-moneyness."""
        slope = np.gradient(self.variance, self.moneyness, axis=1)
        curvature = np.gradient(slope, self.moneyness, axis=1)
        density = numerics.density_factor(self.moneyness, self.variance, slope, curvature)
        negative = self._matters(self.variance) & ~(density > -_ROUNDING)
        if not negative.any():
            return ""
        # A pillar is easier for the user to find than a time between two.
        row = min(np.flatnonzero(negative.any(axis=1)), key=lambda row: row % 2 == 0)
        return (
            f"has a butterfly arbitrage at {self._place(row, negative[row])}: the smile is so steep or so "
            "bent there that its density is negative. Smooth or flatten it"
        )

    def _matters(self, variance: Any) -> Any:
        """Marks the points within six standard deviations of the money: |k| ≤ 6·√w + w/2. NaN counts too."""
        return ~(np.abs(self.moneyness) > _DEVIATIONS * np.sqrt(variance) + variance / 2)

    def _place(self, row: Any, faulty: Any) -> str:
        """The time, and the strike in the middle of the faulty stretch that is nearest the money."""
        places = np.flatnonzero(faulty)
        stretches = np.split(self.moneyness[places], np.flatnonzero(np.diff(places) > 1) + 1)
        middle = np.median(min(stretches, key=lambda stretch: np.abs(stretch).min()))
        return f"time {self.times[row]:.4g} and strike {self.forwards[row] * np.exp(middle):.4g}"
