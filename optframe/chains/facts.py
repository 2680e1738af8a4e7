"""Finds a chain's spot, rates and style of exercise, and says where each came from."""

import math
import re
from numbers import Real

import numpy as np
import polars as pl

from optframe.books.venues import Exercise, Venue, usual_exercise
from optframe.chains.captions import Captions
from optframe.chains.chain import Chain, Floats, Given, Mask
from optframe.chains.fields import Fields
from optframe.errors import DataError, shown
from optframe.tables import column_key, read_table
from optframe.tables.options import DecimalMark, remedy

_LABELS = {
    "spot": r"last(?: price)?|spot(?: price)?|(?:underlying|stock)(?: value| price| index)?",
    "rate": r"(?:interest |risk[- ]free )?rate",
    "dividend_yield": r"div(?:idend|\.)?[ _]yield",
}
_LARGEST_RATE = 0.25  # a larger bare number may well be a percentage
_STYLES: dict[str, Exercise] = {
    "european": "european",
    "e": "european",
    "american": "american",
    "a": "american",
}


def check_given(given: Given) -> None:
    """Refuses a spot, rate, yield or exercise of the user's that is of the wrong type or out of range."""
    numbers = {name: given.get(name) for name in ("spot", "rate", "dividend_yield")}
    for name, value in numbers.items():
        low, high = (0, math.inf) if name == "spot" else (-1, 1)
        if value is not None and (
            isinstance(value, bool) or not (isinstance(value, Real) and low < float(value) < high)
        ):
            rule = "a positive number" if name == "spot" else "a fraction a year, such as 0.05 for 5%"
            raise DataError(f"{name} is {shown(value)}. It must be {rule}")
    if given.get("exercise") not in (None, "european", "american"):
        raise DataError(f"exercise is {shown(given['exercise'])}. It must be european or american")


def find_spot(fields: Fields, captions: Captions, rows: Mask, given: Given, notes: list[str]) -> float | None:
    """Takes the spot from the user, a column's median over `rows`, or the title; None if none has it."""
    table = fields.table
    if (spot := given.get("spot")) is not None:
        return float(spot)
    if column := fields.find("spot") or _price_of_every_row(fields):
        values = table.numbers(column).values[rows]
        if len(values := values[values > 0]):
            spot, varies = float(np.median(values)), np.ptp(values) > 0
            notes.append(f"spot {spot:.7g}, from {'the median of ' * int(varies)}column {shown(column)}")
            return spot
    for text in captions.labelled(_LABELS["spot"]) or captions.unlabelled()[:1]:
        if (spot := _number(text)) > 0:
            notes.append(f"spot {spot:.7g}, from the title")
            return spot
    return None


def _price_of_every_row(fields: Fields) -> str | None:
    """Finds a column `Price`, beside the bids, that is the same in every row and so is the spot."""
    table = fields.table
    for column in fields.find_all("market_price") if fields.find("bid") else ():
        prices = table.numbers(column).values
        prices = prices[prices > 0]
        if column_key(column) == "price" and len(prices) > 2 and np.ptp(prices) == 0:
            return column
    return None


def _number(text: str) -> float:
    """Reads a lone number from a title, guessing its decimal mark. It gives NaN for any other text."""
    mark: DecimalMark = "comma" if re.search(r"\.\d{3},|^\d+,(\d\d?|\d{4,}) ?%?$|^0,", text) else "point"
    return float(read_table({"number": [text]}, decimal=mark).numbers("number").values[0])


def find_rate(fields: Fields, captions: Captions, name: str, rows: Mask, notes: list[str]) -> float | None:
    """Gives the median over `rows` of the file's `rate` or `dividend_yield`, or None if it has none."""
    values = _rates(fields, captions, name, notes)[rows]
    return float(np.nanmedian(values)) if np.isfinite(values).any() else None


def _rates(fields: Fields, captions: Captions, name: str, notes: list[str]) -> Floats:
    """Gives each row's `rate` or `dividend_yield`, from a column or the title; NaN if neither has it."""
    table, values = fields.table, np.full(fields.table.frame.height, np.nan)
    if column := fields.find(name):
        values, where = table.numbers(column, rate=True).values, f"column {shown(column)}"
        is_stated = table.rate_units(column) or table.frame[column].cast(pl.String).str.contains("%").any()
    elif texts := captions.labelled(_LABELS[name]):
        values, where, is_stated = np.full(len(values), _number(texts[0])), "the title", "%" in texts[0]
    if not np.isfinite(values).any():
        return values
    if not is_stated and abs(typical := np.nanmedian(values)) >= _LARGEST_RATE:
        raise DataError(
            f"{table.name}: {name} is {typical:g} in {where}, which may be a percentage. "
            f"{remedy('rate_units')}, or give --{name.replace('_', '-')}"
        )
    notes.append(f"{name} from {where}")
    return values


def add_carry(chain: Chain, fields: Fields, captions: Captions, rates_follow: bool) -> None:
    """Gives each quoted volatility its `rate`, `forward` and `dividend_yield`, which parity cannot tell.

    The yield is null where the forward itself is stated, and so is a rate that is to follow.
    """
    rows, years = chain.contracts["row"].to_numpy(), chain["years"]

    def stated(name: str, given: float | None) -> Floats:
        return (
            _rates(fields, captions, name, chain.notes)[rows] if given is None else np.full(len(rows), given)
        )

    own_rates, column = stated("rate", chain.rate), fields.find("forward")
    rates, yields = np.nan_to_num(own_rates) if rates_follow else own_rates, np.full(len(rows), np.nan)
    forwards = fields.table.numbers(column).values[rows] if column else np.full(len(rows), np.nan)
    known = chain.usable & (forwards > 0) & (years > 0) & np.isfinite(rates)
    if chain.spot is None and known.any():
        first = np.flatnonzero(known)[years[known].argmin()]
        chain.spot = float(forwards[first] * np.exp(-rates[first] * years[first]))
        chain.warnings.append(
            f"the chain has no spot, so it is {chain.spot:.7g}, the first forward discounted. Give --spot"
        )
    if chain.spot is None or np.isnan(rates).all():
        missing = ["--spot"] * (chain.spot is None) + ["--rate"] * bool(np.isnan(rates).all())
        raise DataError(
            f"{chain.source} holds volatilities, which do not give the forwards. Give "
            f"{' and '.join(missing)}, and --dividend-yield if there is one (the same names in Python); or "
            "add columns of those names"
        )
    if known.any() and chain.dividend_yield is None:
        chain.notes.append(f"forwards from column {shown(column)}")
    else:
        if known.any():
            chain.warnings.append(f"column {shown(column)} is not used, since a dividend yield was given")
        yields = stated("dividend_yield", chain.dividend_yield)
        if np.isnan(yields).all():
            yields = np.zeros(len(rows))
            chain.notes.append("no dividend yield is given, so it is 0; --dividend-yield changes it")
        forwards = chain.spot * np.exp((rates - yields) * years)
    carry = {"rate": own_rates, "forward": forwards, "dividend_yield": yields}
    chain.contracts = chain.contracts.with_columns(pl.DataFrame(carry, nan_to_null=True))
    chain.leave_out(np.isnan(rates) | (~(forwards > 0) & np.isfinite(years)), "no rate, yield or forward")


def find_exercise(
    fields: Fields,
    captions: Captions,
    venue: Venue | None,
    underlying: str,
    rows: Mask,
    given: Given,
    notes: list[str],
    warnings: list[str],
) -> Exercise:
    """Takes the style of exercise from the user, a column or the venue's custom; or else European."""
    table = fields.table
    if exercise := given.get("exercise"):
        return exercise
    column = fields.find("exercise")
    if column and len(words := table.words(column).filter(rows).drop_nulls().unique()):
        styles = {_STYLES.get(word) for word in words}
        if len(styles) != 1 or not (style := styles.pop()):
            raise DataError(
                f"{table.name}: column {shown(column)} is not european throughout, nor american. Split the "
                "file, or say which with --exercise (exercise= in Python)"
            )
        notes.append(f"{style} exercise, from column {shown(column)}")
        return style
    if venue is None:
        warnings.append(
            "the chain does not give its exercise, which is taken as european. If not, use --exercise"
        )
        return "european"
    title = captions.title[0][0] if captions.title else ""
    exercise = usual_exercise(venue, underlying, title)
    notes.append(f"{exercise} exercise, as is usual for options on {underlying}; --exercise changes it")
    return exercise
