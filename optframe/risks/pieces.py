"""The risk of one piece of a book: the unit of work for a thread or a cluster's worker."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from optframe.books.outcome import Remarks
from optframe.books.pieces import Order, Priced, price_piece
from optframe.pricing.axes import desk_wanted
from optframe.pricing.greeks import Rough
from optframe.pricing.rows import Floats, Indices, Rows
from optframe.risks.exposures import Exposure, exposures
from optframe.risks.ladders import Pillar, Split, pillars, pillars_or_numbers, split_by_pillar
from optframe.risks.moving import Moves
from optframe.risks.revaluation import revalue, settled_order
from optframe.risks.shifting import deal_of, own_number, rate_parts, ready_for_spot_moves, volatility_parts
from optframe.risks.smiles import Smile, bucket_pillars, with_buckets
from optframe.spec.deal import Deal
from optframe.spec.surfaces import Sticky


@dataclass(frozen=True, kw_only=True)
class RiskOrder(Order):
    """Says how to price a piece, and in which scenarios to revalue it."""

    moves: Moves
    named: int
    """How many scenarios, from the first, are also wanted trade by trade."""
    exchange_rate: Floats
    """(rows,): what 1 of each trade's currency is worth in the book's."""
    exchange_moves: Floats
    """(scenarios,): the factor by which each scenario multiplies `exchange_rate`."""


@dataclass
class PieceRisk:
    """Holds one piece's Greeks, ladders and changes in scenarios.

    All but `priced` are for the rows at `priced.places`, times their quantities, in the book's currency.
    """

    priced: Priced
    greeks: Floats
    """(2, 3·assets + 3, rows): the value, deltas, vegas, rho, theta and gammas, and then their errors."""
    totals: Floats
    """(scenarios, 4): today's value, the change, its error and the count, over the rows priced in each."""
    changes: Floats
    """(named scenarios, rows): each trade's change in value, or NaN where it has no price."""
    vegas: dict[str, Split] = field(default_factory=dict)
    """The ladder of each asset, in the order of `volatility_parts`."""
    rhos: dict[str | None, Split] = field(default_factory=dict)
    """The ladder of each currency."""
    exposures: list[tuple[Exposure, Floats]] = field(default_factory=list)
    """The other sensitivities, each with its values and its errors as (2, rows)."""
    sticky: list[Sticky | None] = field(default_factory=list)
    """What each asset's smile stayed with as its spot moved."""

    def scaled(self, spots: Floats, day: Floats, point: float, basis_point: float) -> PieceRisk:
        """Restates each Greek for a move of the given size. `spots` is (assets, rows), and `day` (rows,)."""
        ones = np.ones_like(day)
        first_order = np.array([*spots, *[point * ones] * len(spots), basis_point * ones, day])

        def unit(exposure: Exposure) -> Floats | float:
            if exposure.table == "cross_gamma":
                return np.asarray(spots[list(exposure.assets)].prod(axis=0))
            return basis_point if exposure.table == "funding" else point

        return replace(
            self,
            greeks=self.greeks * np.array([ones, *first_order, *spots**2]),
            vegas={name: split.scaled(point) for name, split in self.vegas.items()},
            rhos={currency: split.scaled(basis_point) for currency, split in self.rhos.items()},
            exposures=[(each, figures * unit(each)) for each, figures in self.exposures],
        )


def piece_risk(rows: Rows, order: RiskOrder) -> PieceRisk:
    """Prices the rows with their Greeks, splits vega and rho into buckets, and revalues in each scenario."""
    names = rows.problem.names
    desk_count = 3 * len(names) + 2  # each asset's delta, vega and gamma, with rho and theta
    deal = deal_of(rows)
    rows, smiles = (rows, {}) if order.shares else with_buckets(ready_for_spot_moves(rows))
    with np.errstate(invalid="ignore"):  # a row's numbers are not yet checked
        curves = {part: [] for part in _greek_axes(deal)} if order.shares else _curves(rows, smiles)
    wanted_exposures = [] if order.shares else list(exposures(rows))
    every_pillar = [pillar for curve in curves.values() for pillar in curve]
    further = [
        *((pillar.axis,) for pillar in every_pillar),
        *(exposure.axes for exposure in wanted_exposures),
    ]
    rough: Rough = {(axis,): pillar.weight != 0 for pillar in every_pillar for axis in pillar.buckets}
    priced = price_piece(rows, replace(order, further=further, rough=rough))

    totals = np.zeros((len(order.moves.sizes), 4))
    if not len(priced.places):
        return PieceRisk(priced, np.zeros((2, 0, 0)), totals, np.zeros((order.named, 0)))
    kept = np.asarray(priced.places)
    rows = rows.take(kept)
    quantity = own_number(rows, "contract.quantity") * order.exchange_rate[kept]
    price, error, *rest = priced.values
    values, errors = [price, *rest[: len(rest) // 2]], [error, *rest[len(rest) // 2 :]]
    scaled = np.array([np.multiply(values, quantity), np.multiply(errors, np.abs(quantity))])
    # The table of trades shows only the desk's Greeks. The rest go into ladders and exposures.
    priced.values = [price, error, *values[1 : 1 + desk_count], *errors[1 : 1 + desk_count]]
    by_axes = dict(zip([*desk_wanted(len(names)), *further, *rough], scaled.swapaxes(0, 1)[1:], strict=True))

    remarks = Remarks()
    wholes = {part: by_axes[axis,] for part, axis in _greek_axes(deal).items()}
    ladders, expiry = dict[str, Split](), own_number(rows, "contract.expiry")
    for part, curve in curves.items():
        ladders[part], inconsistent = split_by_pillar(curve, kept, by_axes, wholes.get(part), expiry)
        if inconsistent.any():
            greek = "vega" if part.startswith("assets.") else "rho"
            caution = f"its ladder of {greek} does not add up to its {greek}"
            remarks.cautions.append((np.flatnonzero(inconsistent), caution))

    changes = np.full((order.named, rows.count), np.nan)
    for scenario, chosen, change, bound in _revalued(rows, priced, order, remarks):
        if (factor := order.exchange_moves[scenario]) != 1:
            # With the exchange rate's factor f, the change is (V + ΔV)·f − V.
            change = change * factor + price[chosen] * (factor - 1)
            bound = bound * factor + error[chosen] * abs(factor - 1)
        change, bound = change * quantity[chosen] + 0.0, bound * np.abs(quantity[chosen])
        has_price = ~np.isnan(change)
        totals[scenario] += (
            scaled[0, 0, chosen[has_price]].sum(),
            change[has_price].sum(),
            bound[has_price].sum(),
            has_price.sum(),
        )
        if scenario < order.named:
            changes[scenario, chosen] = change

    priced.remarks.absorb(each_row_once(remarks), priced.places)
    others = [(exposure, by_axes[exposure.axes]) for exposure in wanted_exposures]
    sticky = [smiles[name].sticky if name in smiles else None for name in names]
    vegas = {name: ladders[part] for name, part in volatility_parts(deal).items() if part in ladders}
    rhos = {currency: ladders[part] for currency, part in rate_parts(deal).items() if part in ladders}
    return PieceRisk(priced, scaled[:, : 1 + desk_count], totals, changes, vegas, rhos, others, sticky)


def _greek_axes(deal: Deal) -> dict[str, int]:
    """The axis of the vega or the rho of each part that has one among a trade's own Greeks."""
    parts = [*(f"assets.{name}" for name in deal.underlyings), deal.rates_path(deal.paid_in)]
    return {part: len(deal.underlyings) + place for place, part in enumerate(parts)}  # after the deltas


def _curves(rows: Rows, smiles: Mapping[str, Smile]) -> dict[str, list[Pillar]]:
    """The pillars of each vega and each rho, by the path of the part."""
    deal = deal_of(rows)
    buckets = {f"assets.{name}": bucket_pillars(rows, name, smile) for name, smile in smiles.items()}
    own = {part: buckets.get(part) or pillars(rows, part) for part in _greek_axes(deal)}
    others = (*volatility_parts(deal).values(), *rate_parts(deal).values())
    return own | {part: pillars_or_numbers(rows, part) for part in others if part not in own}


def _revalued(
    rows: Rows, priced: Priced, order: RiskOrder, remarks: Remarks
) -> Iterator[tuple[int, Indices, Floats, Floats]]:
    """Yields a scenario, the places of some rows, their changes for a quantity of 1, and the errors.

    Rows whose prices settled on the same solver and level are revalued together.
    """
    if priced.settled is None:  # shares need no solver, and move with their spot
        for scenario, move in enumerate(order.moves.of("spot")):
            yield scenario, np.arange(rows.count), priced.values[0] * move[0], np.zeros(rows.count)
        return
    choices, levels = priced.settled
    for choice, level in sorted(set(zip(choices.tolist(), levels.tolist(), strict=True))):
        chosen, own_remarks = np.flatnonzero((choices == choice) & (levels == level)), Remarks()
        alike = rows.take(chosen)
        settled = settled_order(order, order.fitting[choice], level, alike.count * len(order.moves.sizes))
        moves = order.moves._replace(days_a_year=order.moves.days_a_year[np.asarray(priced.places)[chosen]])
        for scenario, (change, error) in revalue(alike, moves, settled, order, own_remarks):
            yield scenario, chosen, change, error
        remarks.absorb(own_remarks, chosen)


def each_row_once(remarks: Remarks) -> Remarks:
    """Merges repeated cautions, since many scenarios may give a row the same one."""
    by_message: dict[str, list[Indices]] = {}
    for rows, message in remarks.cautions:
        by_message.setdefault(message, []).append(rows)
    cautions = [(np.unique(np.concatenate(rows)), text) for text, rows in by_message.items()]
    return Remarks(remarks.faults, cautions)
