"""Fits one underlying's chain: its forwards, then the surface, and then any other model."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from optframe.calibration.american import flat_premiums, surface_premiums
from optframe.calibration.parameters import SURFACE
from optframe.calibration.report import expiry_table, fit_warnings, quote_table, refuse_nonsense, summary
from optframe.calibration.surface import SurfaceFit, has_outliers
from optframe.calibration.targets import Fitted, Quoted, Targets, Valuation
from optframe.calibration.volatilities import restate_as_prices, stated_forwards
from optframe.chains.chain import Chain
from optframe.errors import DataError
from optframe.implied.forwards import LARGEST_YIELD, Forwards
from optframe.implied.parity import Parity
from optframe.implied.smiles import Floats
from optframe.spec.assets import FourierAsset

_STALE = "stale: far from the smile of its neighbours"
_LEAST_YEARS = 6 / 24 / 365
_WEEK = 6.5 / 365  # whatever the time of day
_MOST_EXPIRIES = 200
_MOST_ROUNDS = 6
# The premiums have settled when all but a few move by less than this share of their quotes' spreads.
_SETTLED, _ALL_BUT_A_FEW = 0.1, 0.98


@dataclass(frozen=True)
class ChainFit:
    """One underlying's part of a calibration. `chain` has its notes and warnings."""

    chain: Chain
    forwards: Forwards
    targets: Targets
    fitted: Fitted
    quotes: pl.DataFrame
    expiries: pl.DataFrame
    summary: str


def screen_expiries(chain: Chain) -> None:
    """Leaves out expiries under six hours away, unless all are, and refuses a chain with too many."""
    years = chain["years"]
    # In its last hours, an expiry would turn the least slip of the spot into a huge yield.
    if (years[chain.usable] >= _LEAST_YEARS).any():
        chain.leave_out(years < _LEAST_YEARS, "expires within six hours")
    if (count := len(np.unique(years[chain.usable]))) > _MOST_EXPIRIES:
        raise DataError(
            f"{chain.source} has {count:,} expiries, and at most {_MOST_EXPIRIES} can be fitted. "
            "Check that quotes of one expiry give exactly the same one"
        )


def fit_chain(given: Chain, model: type[FourierAsset] | None) -> ChainFit:
    """Fits `model` to one chain, or the surface if `model` is None, and reports how well it fits.

    With a model, the surface is still fitted where it is needed for American premiums or to find stale
    quotes.
    """
    parity = None if given.quoted_as == "volatility" else Parity(given)
    last = _Round(given, parity, None)
    premium, surface = last.valuation.premium, None
    if parity and given.exercise == "american":
        last, surface, premium = _with_own_premiums(given, parity, last)
    elif model is None or has_outliers(last.targets):
        surface = SurfaceFit(last.targets)
    chain, targets = last.chain, last.targets
    if surface:
        chain.leave_out(np.isin(np.arange(len(chain.status)), targets.rows[surface.stale]), _STALE)
        targets, fitted = targets.without(surface.stale), surface.fitted()
    if model:
        targets, fitted = _fit_model(last, model)
    kind = model.kind_name() if model else SURFACE
    deviations = fitted.at(last.valuation.years, last.valuation.moneyness)
    quotes = quote_table(chain, last.valuation.european(deviations) + premium, last.valuation, last.quoted)
    stale = pl.Series(chain.status == _STALE)
    expiries = expiry_table(quotes, deviations, targets, last.forwards, fitted, stale)
    if model is None:
        refuse_nonsense(chain, expiries)
    chain.warnings += fit_warnings(kind, expiries, fitted)
    return ChainFit(chain, last.forwards, targets, fitted, quotes, expiries, summary(kind, quotes, expiries))


class _Round:
    """One round's forwards, and the quotes as European volatilities once each `premium` is taken out.

    A `premium` of None is guessed. `parity` is None for a chain quoted as volatilities. What is left out, and
    what is said, depends on the forwards, so each round has its own copy of the chain.
    """

    def __init__(self, given: Chain, parity: Parity | None, premium: Floats | None) -> None:
        self.chain = chain = given.copy()
        self.forwards = _within_limits(chain, parity.explained(chain) if parity else stated_forwards(chain))
        if parity is None:
            restate_as_prices(chain, self.forwards)
        if premium is None:
            american = chain.exercise == "american"
            premium = flat_premiums(chain, self.forwards) if american else np.zeros(len(chain.status))
        self.valuation = Valuation(chain, self.forwards, premium)
        self.quoted = Quoted(chain, self.forwards, self.valuation)
        self.targets = self.quoted.targets()


def _with_own_premiums(given: Chain, parity: Parity, last: _Round) -> tuple[_Round, SurfaceFit, Floats]:
    """Iterates until the early-exercise premiums agree with the surface that is fitted without them.

    Premiums give forwards and a surface, which give new premiums. The result is the last round, its surface,
    and that surface's premium for each contract.
    """
    surface = None
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        surface = SurfaceFit(last.targets, surface)
        premium = surface_premiums(last.chain, last.valuation.years, last.forwards, surface.spline)
        rows = np.concatenate([last.targets.rows, parity.pairs.call_row, parity.pairs.put_row])
        moves, spreads = np.abs(premium - last.valuation.premium), last.chain["ask"] - last.chain["bid"]
        if not rounds_left or np.mean(moves[rows] <= _SETTLED * spreads[rows]) >= _ALL_BUT_A_FEW:
            break
        parity.refit(premium)
        last = _Round(given, parity, premium)
    assert surface is not None
    if not np.isnan(last.forwards.ex_dates).all():  # what is reported is the market's price, as it is written
        premium = surface_premiums(
            last.chain, last.valuation.years, last.forwards.as_written(), surface.spline
        )
    return last, surface, premium


def _fit_model(last: _Round, model: type[FourierAsset]) -> tuple[Targets, Fitted]:
    """Gives the quotes used and the model's fit. The first week is left out if three expiries remain."""
    from optframe.calibration.stochastic import fit_stochastic

    if np.sum(last.targets.times >= _WEEK) >= 3:
        reason = f"expires within a week, where {model.kind_name()} cannot follow a smile"
        last.chain.leave_out(last.chain["years"] < _WEEK, reason)
    return (targets := last.quoted.targets()), fit_stochastic(model, last.forwards.spot, targets)


def _within_limits(chain: Chain, forwards: Forwards) -> Forwards:
    """Brings the curves within the rates and yields that a market file can hold.

    It may move the spot, or leave the first expiries out of `chain`, but keeps the forwards of the rest.
    """
    if abs(forwards.yields[0]) >= LARGEST_YIELD:
        chain.warnings.append(
            f"no yield takes the spot of {forwards.spot:.7g} to the first forward, so the market's spot is "
            f"{forwards.quoted_spot:.7g}, that forward discounted"
        )
        forwards = forwards.on_quoted_spot()
    forwards = forwards.rounded()
    beyond = np.maximum(np.abs(forwards.yields), np.abs(forwards.rates)) >= LARGEST_YIELD
    if not beyond.any():
        return forwards
    last = forwards.times[beyond][-1]
    if beyond[-1]:
        raise DataError(
            f"{chain.source}: no rate and yield under {LARGEST_YIELD:.0%} give the forward to {last:.3g} "
            "years. Check the --valuation-date of the quotes, or calibrate each expiry on its own"
        )
    chain.leave_out(chain["years"] <= last, "expires too soon for any yield to take the spot to its forward")
    chain.warnings.append(
        f"the forwards up to {last:.3g} years jump by more than a yield curve can hold, so those expiries "
        "are left out and the market does not price them. Calibrate them on their own"
    )
    return forwards.after(last)
