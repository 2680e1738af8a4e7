"""An option chain in the one form that the rest of the code works on."""

from dataclasses import dataclass, field, replace
from datetime import date, time
from functools import cached_property
from typing import Any, Literal, TypedDict

import numpy as np
import polars as pl
from numpy.typing import NDArray

from optframe.books.outcome import OK
from optframe.books.venues import Exercise as Exercise
from optframe.books.venues import Venue
from optframe.chains.carry import CashDividends, ZeroRates

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
QuotedAs = Literal["bid and ask", "price", "volatility"]


class Given(TypedDict, total=False):
    """What the user says of a chain. None leaves it to the file."""

    spot: float | None
    valuation_date: date | str | None
    exercise: Exercise | None
    rate: float | None
    dividend_yield: float | None
    expiry_time: str | time | None
    rates_follow: bool
    """Whether the rates may yet come from elsewhere, so that a file need not have them."""


@dataclass
class Chain:
    """One row for each contract, in the file's order. Prices are in the currency of the strikes.

    `contracts` has `symbol`, `type`, `strike`, `expiry`, `years`, `bid` and `ask`. `status` is `ok` for
    a row until some step finds a reason to leave it out.
    """

    source: str
    name: str
    contracts: pl.DataFrame
    status: NDArray[np.object_]
    exercise: Exercise
    spot: float | None
    """The spot is None if it is left to put-call parity."""
    valuation_date: date | None
    """The date may be None if the expiries are in years."""
    expiry_time: str | None
    rate: float | None = None
    dividend_yield: float | None = None
    notes: list[str] = field(default_factory=list)
    """What was taken from where."""
    warnings: list[str] = field(default_factory=list)
    quoted_as: QuotedAs = "bid and ask"
    """A single price is the middle of `bid` and `ask`. Volatilities stand in those columns too, beside each
    contract's `rate` and `forward`, until a calibration restates them as prices."""
    venue: Venue | None = None
    curve: ZeroRates | None = None
    """The market's rates, which come before the chain's own `rate` and before parity's."""
    dividends: CashDividends = field(default_factory=CashDividends)

    def __getitem__(self, column: str) -> Floats:
        return self.contracts[column].to_numpy()

    @cached_property
    def sign(self) -> Floats:
        """1 for a call, and −1 for a put."""
        return np.where((self.contracts["type"] == "put").fill_null(False).to_numpy(), -1.0, 1.0)

    @property
    def mid(self) -> Floats:
        return (self["bid"] + self["ask"]) / 2

    @property
    def usable(self) -> Mask:
        usable: Mask = self.status == OK
        return usable

    @property
    def known_rates(self) -> ZeroRates | None:
        """The market's curve, or else the chain's flat rate; None if rates are left to put-call parity."""
        return self.curve or (None if self.rate is None else ZeroRates.flat(self.rate))

    def copy(self) -> "Chain":
        """Gives a copy in which rows can be left out and remarks added without changing this chain."""
        return replace(self, status=self.status.copy(), notes=[*self.notes], warnings=[*self.warnings])

    def leave_out(self, rows: Any, reason: str) -> None:
        """Marks the rows of a mask as unusable, for that reason. A row keeps the first that it is given."""
        self.status[self.usable & rows] = reason

    def why_unusable(self) -> str:
        """Lists the three commonest reasons for leaving rows out, for the message of a refusal."""
        reasons, counts = np.unique(self.status[~self.usable].astype(str), return_counts=True)
        return "; ".join(f"{counts[i]:,} × {reasons[i]}" for i in np.argsort(-counts)[:3])
