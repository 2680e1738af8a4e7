"""`calibrate`: reads the chains, fits each on one rate curve, and builds the market."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date, time
from typing import Any, Unpack, get_args

import numpy as np
import polars as pl

from optframe.calibration.correlations import estimated_correlations
from optframe.calibration.dividends import add_dividends
from optframe.calibration.fitting import ChainFit, fit_chain, screen_expiries
from optframe.calibration.gathering import clock_warnings, gather, latest
from optframe.calibration.parameters import find_model
from optframe.calibration.rates import read_rates
from optframe.calibration.result import Calibration, calibration_of
from optframe.calibration.volatilities import stated_forwards
from optframe.chains.carry import ZeroRates
from optframe.chains.chain import Chain, Exercise, Given
from optframe.errors import DataError, shown, suggest
from optframe.implied.parity import Parity
from optframe.plots.canvas import canvas
from optframe.plots.fit import Shown, draw_fits
from optframe.spec.assets import FourierAsset
from optframe.spec.market import Market
from optframe.spec.messages import validated
from optframe.spec.surfaces import Sticky
from optframe.tables import ReadOptions, Source, read_table

Sources = Source | list[Source] | tuple[Source, ...]


def calibrate(
    chain: Sources,
    model: str = "local-volatility",
    *,
    valuation_date: date | str | None = None,
    spot: float | None = None,
    exercise: Exercise | None = None,
    rate: float | None = None,
    dividend_yield: float | None = None,
    expiry_time: str | time | None = None,
    columns: Mapping[str, str] | None = None,
    plot: str | os.PathLike[str] | None = None,
    sticky: Sticky | None = None,
    rates: Source | Market | None = None,
    history: Sources | None = None,
    dividends: Source | None = None,
    **options: Unpack[ReadOptions],
) -> Calibration:
    """A market fitted to option chains: rate and yield curves by put-call parity, and then the model.

    `chain` is a file or a frame, or a list of them, on any number of underlyings. They share one rate curve:
    parity's, or that of `rates`, which is a market or the US Treasury's table of par yields. `history` holds
    the closes that give their correlations. Each row of `dividends` has an underlying, ex-date and amount.

    `model` is the surface, or the kind of any installed model with a characteristic function.

    Quotes are bids and asks, single prices, or implied volatilities, long or as a grid. `expiry_time` is the
    time of day that bare expiry dates take.

    The valuation date, spot and exercise are taken from the chain unless given. `rate` fixes a flat rate;
    it and `dividend_yield` stand in for parity in a chain of calls alone or puts alone. `columns` says
    what a column is, as in {"Their name": "bid"}. `plot` names a PNG or SVG file for the fit. `sticky` is
    written on a surface's asset, to say what its implied volatilities stay with as the spot moves.
    """
    dynamics, sources = find_model(model), _listed(chain)
    _check_choices(dynamics, sticky, dividends is not None, rate is not None and rates is not None)
    given = Given(
        valuation_date=valuation_date,
        spot=spot,
        exercise=exercise,
        rate=rate,
        dividend_yield=dividend_yield,
        expiry_time=expiry_time,
        rates_follow=rates is not None or len(sources) > 1,
    )
    spelling: ReadOptions = options | {"sheet": None, "rate_units": None}  # those two are the chains' alone
    with canvas(plot) as figure:
        chains = gather(sources, given, columns, options)
        clock, names = latest(chains), [each.name for each in chains]
        notes, warnings, data = list[str](), clock_warnings(chains), _dates(clock)
        curve = None if rate is None else ZeroRates.flat(rate)
        if rates is not None:
            found = read_rates(rates, clock, spelling)
            curve, data["currency"] = found.curve, found.currency
            notes, warnings = [found.note], warnings + found.warnings
        if dividends is not None:
            add_dividends(read_table(dividends, **spelling), chains)
        if history is not None:
            data["correlations"], history_notes, history_warnings = estimated_correlations(
                _listed(history), names, clock.valuation_date, spelling
            )
            notes, warnings = notes + history_notes, warnings + history_warnings
        elif len(chains) > 1:
            warnings.append(
                f"the correlations of {', '.join(names)} are still needed, by any contract on several of "
                "them. Give --history (history= in Python), or fill in those at the end of the market file"
            )
        fits, curve = _on_one_curve(chains, curve, dynamics)
        data["assets"] = {fit.chain.name: _asset(fit, sticky, clock) for fit in fits}
        market = validated(Market, data | {"rates": _rates(curve)})
        if figure is not None:
            draw_fits(figure, [_shown(fit) for fit in fits])
    return calibration_of(market, fits, notes, warnings)


def _listed(sources: Sources) -> list[Source]:
    return list(sources) if isinstance(sources, list | tuple) else [sources]


def _check_choices(model: type[FourierAsset] | None, sticky: str | None, cash: bool, two_rates: bool) -> None:
    """Refuses arguments that conflict. `cash` says that dividends were given; `two_rates`, both rates."""
    if sticky is not None and sticky not in (choices := get_args(Sticky)):
        raise DataError(f"sticky cannot be {shown(sticky)}. {suggest(str(sticky), choices)}")
    if model and sticky is not None:
        raise DataError(
            f"sticky is for a surface, and {model.kind_name()} moves its own smile. Leave one of them out"
        )
    if model and cash:
        raise DataError(
            f"with cash dividends, {model.kind_name()} has no formula to be fitted by. Leave the dividends "
            "out, and its yields will hold the forwards; or fit the surface"
        )
    if two_rates:
        raise DataError("both rate and rates were given. Keep the flat rate or the curve")


def _on_one_curve(
    chains: Sequence[Chain], curve: ZeroRates | None, model: type[FourierAsset] | None
) -> tuple[list[ChainFit], ZeroRates]:
    """Fits every chain on one rate curve, and gives the fits and that curve.

    If no curve is given, the chain that fixes the rates best supplies it, and the others extend it past that
    chain's last expiry.
    """
    for chain in chains:
        screen_expiries(chain)
    if curve:
        return [fit_chain(replace(chain, curve=curve), model) for chain in chains], curve
    offers = sorted(filter(None, map(_own_rates, chains)), key=lambda offer: offer[0]) if chains[1:] else []
    leader = offers[0][1] if offers else chains[0]
    first = fit_chain(leader, model)
    curve = ZeroRates(first.forwards.times, first.forwards.rates)
    for _, _, own in offers[1:]:
        curve = curve.extended_by(own)
    note = f"rates from the chain of {leader.name}, which fixes them best; --rates changes it"
    return [
        first
        if chain is leader
        else fit_chain(replace(chain, curve=curve, notes=[*chain.notes, note]), model)
        for chain in chains
    ], curve


def _own_rates(chain: Chain) -> tuple[float, Chain, ZeroRates] | None:
    """Gives the least standard error of a chain's own rates, the chain, and those rates; or None.

    Rates that a file only states get an infinite error, so that they rank after any that parity measures.
    """
    try:
        found = stated_forwards(chain) if chain.quoted_as == "volatility" else Parity(chain).forwards
    except DataError:  # it has none of its own; any other fault is met again when it is fitted
        return None
    return float(found.rate_errors.min()) or np.inf, chain, ZeroRates(found.times, found.rates)


def _dates(chain: Chain) -> dict[str, Any]:
    """Gives the market's date fields, from the chain that sets its clock."""
    today = chain.valuation_date
    return {
        "valuation_date": today,
        "as_of": today,
        "day_count": "ACT/365F",
        "expiry_time": chain.expiry_time,
    }


def _rates(curve: ZeroRates) -> dict[str, Any]:
    """Gives the market's `rates` table, which is flat if every zero rate is the same."""
    if not np.ptp(curve.rates):
        return {"kind": "flat", "rate": float(curve.rates[0])}
    return {"kind": "curve", "times": curve.times.tolist(), "zero_rates": curve.rates.tolist()}


def _asset(fit: ChainFit, sticky: Sticky | None, clock: Chain) -> dict[str, Any]:
    """Gives a fit as an asset's table in the market. `clock` is the chain whose date the market takes."""
    written, cash = fit.forwards.as_written(), fit.chain.dividends
    times, yields = written.times, written.yields
    asset = {"spot": fit.forwards.spot, **fit.fitted.fields, **({"sticky": sticky} if sticky else {})}
    curve = {"times": times.tolist(), "values": yields.tolist()}
    asset["dividend_yield"] = curve if np.ptp(yields) else float(yields[0])
    if cash.dates:
        # The dividends of an earlier chain keep their places among its pillars.
        when = cash.dates if fit.chain.valuation_date == clock.valuation_date else cash.times.tolist()
        asset["dividends"] = [
            {"time": t, "amount": x} for t, x in zip(when, cash.amounts.tolist(), strict=True)
        ]
    return asset


def _shown(fit: ChainFit) -> Shown:
    """Gathers what the plot of one underlying's fit needs."""
    spreads = {name: getattr(fit.targets, name) for name in ("expiry", "moneyness", "bid", "ask")}
    expiries = fit.expiries.with_columns(escrow=fit.forwards.escrow(fit.expiries["years"].to_numpy()))
    return Shown(
        f"{fit.chain.name}: {fit.fitted.fields['kind']}", expiries, pl.DataFrame(spreads), fit.fitted.at
    )
