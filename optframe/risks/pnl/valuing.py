"""Values a book in one market after another, as its first prices settled."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from optframe.books.book import BookPricing
from optframe.books.grouping import Group
from optframe.books.outcome import Remarks
from optframe.books.pieces import Order, Priced
from optframe.books.running import run_pieces
from optframe.live.remainder import Cash
from optframe.pricing.rows import Floats, Indices, Mask, Rows
from optframe.risks.positions import Position
from optframe.risks.revaluation import price_again, settled_order
from optframe.risks.shifting import deal_of, own_number


class Valuation(NamedTuple):
    """Holds the book's prices in one market. Each field has an entry for each row, and NaN is no price."""

    price: Floats
    """The price for a quantity of 1, in the trade's own currency, as `error` is too."""
    error: Floats
    units: Floats
    """The quantity times the exchange rate."""
    is_new: Mask
    """False where nothing that the price depends on has changed since the valuation before."""


@dataclass(frozen=True, kw_only=True)
class _AgainOrder(Order):
    """Carries the `settled` order to try first, and is itself the order to fall back on."""

    settled: Order


def _price_again(rows: Rows, order: _AgainOrder) -> tuple[Floats, Remarks]:
    remarks = Remarks()
    return price_again(rows, order.settled, order, remarks), remarks


class Valuer:
    """Holds each trade's solver and resolution, so that all markets get one program and the same paths."""

    def __init__(self, pricing: BookPricing, height: int) -> None:
        self._pricing = pricing
        self._kinds, self._levels = np.full(height, "", object), np.zeros(height, int)
        self._groups: dict[bytes, Rows] = {}
        self.latest = _blank(height)

    def begin_with(self, piece: Position, priced: Priced) -> None:
        """Takes in a piece's prices in the first market."""
        own = piece.take(np.asarray(priced.places))
        self.latest.price[own.places], self.latest.error[own.places] = priced.values[:2]
        self.latest.units[own.places] = _units(own)
        for places, kind in priced.solvers:
            self._kinds[np.asarray(piece.places)[places]] = kind
        if priced.settled is not None:
            self._levels[own.places] = priced.settled[1]

    def begin(self, groups: list[Position]) -> None:
        """Remembers the groups' numbers, so that the next valuation can skip those that have not changed."""
        self._groups = {_key(group): group.rows for group in groups}

    def value(self, groups: list[Position], mixed: bool, remarks: Remarks) -> Valuation:
        """Values the groups in the next market, which may be `mixed` from two days, and sets `latest`."""
        earlier, found, work = self.latest, _blank(len(self._kinds)), list[tuple[Group, _AgainOrder]]()
        for group in groups:
            rows = group.places
            found.units[rows] = _units(group)
            if (
                _are_same(self._groups.get(_key(group)), group.rows)
                and not np.isnan(earlier.price[rows]).any()
            ):
                found.price[rows], found.error[rows] = earlier.price[rows], earlier.error[rows]
                found.is_new[rows] = False
            elif _has_nothing_left(group):  # some option expires on most days, and need not be compiled for
                found.price[rows] = found.error[rows] = 0.0
            else:
                work += self._work(group, mixed)

        def keep(piece: Group, answer: tuple[Floats, Remarks]) -> None:
            found.price[piece.places], found.error[piece.places] = answer[0]
            remarks.absorb(answer[1], piece.places)

        run_pieces(_price_again, work, keep, lambda rows: None, self._pricing.client)
        self.begin(groups)
        self.latest = found
        return found

    def _work(self, group: Position, mixed: bool) -> Iterator[tuple[Group, _AgainOrder]]:
        """Yields the group's pieces, each with an order for the solver and level of its first price.

        A trade that its first solver no longer takes, as one that has ended, goes to any other.
        """
        kinds, levels = self._kinds[group.places], self._levels[group.places]
        for kind, level in sorted(set(zip(kinds, levels.tolist(), strict=True))):
            chosen: Indices = np.flatnonzero((kinds == kind) & (levels == level))
            for piece, order in self._pricing.pieces(group.take(chosen)):
                same = [candidate for candidate in order.fitting if candidate.solver.kind == kind]
                settled = settled_order(order, same[0], level, piece.rows.count) if same else order
                yield piece, _AgainOrder(**vars(order), settled=replace(settled, greeks=(), moved=mixed))


def _blank(height: int) -> Valuation:
    price, error, units = np.full((3, height), np.nan)
    return Valuation(price, error, units, np.ones(height, bool))


def _has_nothing_left(group: Position) -> bool:
    """Whether the trades are options that have ended, and owe nothing more."""
    payoff = deal_of(group.rows).contract.payoff
    return not group.shares and isinstance(payoff, Cash) and not np.any(payoff.amount)


def _units(group: Position) -> Floats:
    return own_number(group.rows, "contract.quantity") * group.exchange_rate


def _key(group: Position) -> bytes:
    """Identifies a group from one market to the next, by the book's rows that it holds."""
    return np.asarray(group.places, np.intp).tobytes()


def _are_same(earlier: Rows | None, rows: Rows) -> bool:
    if earlier is None or earlier.layout != rows.layout:
        return False
    return all(np.array_equal(own_number(earlier, path), own_number(rows, path)) for path in rows.numbers)
