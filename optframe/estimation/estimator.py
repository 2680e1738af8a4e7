"""Model parameters from histories of prices or rates."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from itertools import combinations
from numbers import Real
from typing import Literal, Unpack

import numpy as np
import polars as pl

from optframe.errors import DataError, shown, suggest
from optframe.estimation import cir
from optframe.estimation.estimates import Estimation, Feller, Sample, Series
from optframe.estimation.returns import jump_warnings, moments
from optframe.histories.columns import date_column
from optframe.histories.series import History, aligned, day, gap_warnings, histories, observations_per_year
from optframe.tables import ReadOptions, Source, read_table
from optframe.tables.dates import parse_date
from optframe.tables.options import remedy

_FEWEST_ROWS = {"gbm": 3, "cir": 5}
_FEW_ROWS = 30
_FITS = {"likelihood": cir.likelihood, "least-squares": cir.least_squares}


def estimate(
    *tables: Source | list[Source] | tuple[Source, ...],
    model: Literal["gbm", "cir"] = "gbm",
    returns: Literal["log", "simple"] | None = None,
    method: Literal["likelihood", "least-squares"] | None = None,
    start: date | str | None = None,
    end: date | str | None = None,
    periods_per_year: float | None = None,
    columns: Sequence[str] = (),
    **reading: Unpack[ReadOptions],
) -> Estimation:
    """Spots, annual volatilities and correlations from price histories, or a CIR model from a rate's.

    Give one table an asset, one wide table or one long one; they are aligned on their dates, from
    `start` to `end` inclusive. `returns` (log by default) is for prices and `method` (likelihood by
    default) for CIR. The frequency and the columns are inferred unless given.
    """
    _check_choice("model", model, list(_FEWEST_ROWS))
    _check_choice("returns", returns, ["log", "simple"], applies=model == "gbm")
    _check_choice("method", method, list(_FITS), applies=model == "cir")
    if periods_per_year is not None and not (
        isinstance(periods_per_year, Real) and 0 < periods_per_year < 1e9
    ):
        raise DataError(
            f"periods_per_year is {shown(periods_per_year)}. It must be a positive number under 1e9"
        )
    sources = [one for table in tables for one in (table if isinstance(table, list | tuple) else [table])]
    warnings: list[str] = []
    chosen = [columns] if isinstance(columns, str) else columns
    series = _read(sources, chosen, warnings, reading, rate=model == "cir")
    if model == "cir":
        series = [_as_fractions(series, warnings)]
    series = [_between(history, start, end) for history in series]
    for history in series:
        _check_enough(f"{history.table.name}: {shown(history.name)} has", history, model)
    series = aligned(series, warnings)
    _check_enough("the histories share", series[0], model)
    _check_positive(series, model)
    dates = series[0].dates
    warnings += gap_warnings(dates)
    if len(dates) < _FEW_ROWS:
        warnings.append(f"{len(dates)} rows are few: the standard errors are themselves unreliable")
    sample = Sample(
        rows=len(dates),
        start=day(dates[0]),
        end=day(dates[-1]),
        periods_per_year=periods_per_year or observations_per_year(dates),
        method=(method or "likelihood") if model == "cir" else f"{returns or 'log'} returns",
        series={
            h.name: Series(source=h.table.name, column=h.columns.returns, spot_column=h.columns.spot)
            for h in series
        },
    )
    if model == "cir":
        return _short_rate(series[0], sample, warnings)
    return _assets(series, sample, warnings, simple=returns == "simple")


def _assets(series: list[History], sample: Sample, warnings: list[str], *, simple: bool) -> Estimation:
    """Estimates each asset's spot and annual volatility, and each pair's correlation, from aligned prices."""
    prices = np.column_stack([history.values for history in series])
    returns = prices[1:] / prices[:-1] - 1 if simple else np.diff(np.log(prices), axis=0)
    for history, deviation in zip(series, returns.std(axis=0), strict=True):
        if not 1e-12 < deviation < 1e12:
            raise DataError(f"{shown(history.name)} has no volatility to measure. Check its column")
        if not history.spots[-1] > 0:
            raise DataError(
                f"{shown(history.name)} has no {history.columns.spot} on {sample.end} to give its spot. "
                "Fill it in, or end earlier with --to"
            )
        warnings += jump_warnings(history)
    per_period, annualising = moments(returns), math.sqrt(sample.periods_per_year)
    assets, correlations, errors = {}, [], {}
    for i, history in enumerate(series):
        volatility = float(per_period.deviation[i] * annualising)
        assets[history.name] = {"kind": "gbm", "spot": float(history.spots[-1]), "volatility": volatility}
        errors[f"assets.{history.name}.volatility"] = per_period.deviation_error[i] * annualising
    for (i, first), (j, second) in combinations(enumerate(assets), 2):
        correlations.append({"between": [first, second], "value": float(per_period.correlation[i, j])})
        errors[f"correlations.{first}.{second}"] = per_period.correlation_error[i, j]
    return Estimation(
        assets=assets, correlations=correlations, standard_errors=errors, sample=sample, warnings=warnings
    )


def _short_rate(history: History, sample: Sample, warnings: list[str]) -> Estimation:
    """Fits a CIR model to one rate's history, and checks Feller's condition, 2κθ ≥ σ²."""
    fit = _FITS[sample.method](history.values, 1 / sample.periods_per_year)
    names = ("mean_reversion", "long_run", "volatility")
    kappa, theta, sigma = parameters = fit.parameters.tolist()
    if fit.errors[0] > kappa / 2:
        warnings.append(
            "mean_reversion is within two standard errors of zero: it and long_run are poorly known"
        )
    ratio = 2 * kappa * theta / sigma**2
    return Estimation(
        rates={
            "kind": "cir",
            "initial": float(history.values[-1]),
            **dict(zip(names, parameters, strict=True)),
        },
        standard_errors={f"rates.{name}": error for name, error in zip(names, fit.errors, strict=True)},
        feller=Feller(holds=ratio >= 1, ratio=ratio),
        sample=sample,
        warnings=warnings,
    )


def _read(
    sources: Sequence[Source],
    columns: Sequence[str],
    warnings: list[str],
    reading: ReadOptions,
    *,
    rate: bool,
) -> list[History]:
    """Reads every series in the sources, and refuses an unknown column or two series of one name."""
    if not sources:
        raise DataError("no history was given. Give a file or a frame of dates and prices")
    tables = [read_table(source, **reading) for source in sources]
    for column in columns:
        if not any(table.find(column) for table in tables):
            raise DataError(f"there is no column {shown(column)}. {suggest(column, tables[0].frame.columns)}")
    series = [history for table in tables for history in histories(table, columns, warnings, rate=rate)]
    for name, count in Counter(history.name for history in series).items():
        if count > 1:
            raise DataError(f"{count} histories are named {shown(name)}. Rename a file or its price column")
    return series


def _as_fractions(series: list[History], warnings: list[str]) -> History:
    """The one rate history, in fractions. Bare numbers are judged by their size, where that can tell.

    The reader has already converted each cell that has a % sign, and any column whose units are stated.
    """
    history = series[0]
    if len(series) > 1:
        names = ", ".join(shown(other.name) for other in series[:12])
        raise DataError(
            f"CIR is fitted to one history, not {names}. Choose with --column NAME (columns= in Python)"
        )
    table, column = history.table, history.columns.returns
    cells = table.frame[column].gather(history.rows)
    has_percent_sign = cells.cast(pl.String).str.contains("%", literal=True)
    if table.rate_units(column) or not len(history.values) or has_percent_sign.all():
        return history
    largest = history.values.max()
    if has_percent_sign.any() and largest <= 0.25:
        warnings.append(
            f"{table.name}: only some cells of {shown(column)} have a % sign. The others are read as "
            f"fractions. {remedy('rate_units')}"
        )
        return history
    if largest > 2 and not has_percent_sign.any():
        warnings.append(f"{table.name}: {column} reaches {largest:g}, so it is read as percent")
        return replace(history, values=history.values / 100)
    # FRED gives percent, and for years its rates were small enough to pass for fractions.
    if largest > 0.25 or date_column(table) in ("DATE", "observation_date"):
        raise DataError(
            f"{table.name}: {shown(column)} is ambiguous: its largest value, {largest:g}, may be in "
            f"percent or a fraction. {remedy('rate_units')}"
        )
    return history


def _between(history: History, start: date | str | None, end: date | str | None) -> History:
    days = history.dates.astype("datetime64[D]")
    inside = np.ones(len(days), dtype=bool)
    if start is not None:
        inside &= days >= _parsed_day(start)
    if end is not None:
        inside &= days <= _parsed_day(end)
    return history.at(inside)


def _parsed_day(when: date | str) -> np.datetime64:
    moment = parse_date(str(when), None)
    if moment is None:
        raise DataError(f"{shown(when)} is not a clear date to start or end on. Write it as 2024-01-31")
    return np.datetime64(moment.date())


def _check_choice(name: str, value: str | None, valid: list[str], *, applies: bool = True) -> None:
    """Refuses an option's value if it is not `valid`, or if it is given and the model has no use for it."""
    if value is not None and value not in valid:
        raise DataError(f"{name} cannot be {shown(value)}. {suggest(str(value), valid)}")
    if value is not None and not applies:
        raise DataError(f"{name} does not apply to this model: returns is for gbm, and method for cir")


def _check_enough(where: str, history: History, model: str) -> None:
    """Refuses a history with too few dates for the model. `where` begins the message."""
    if (rows := len(history.dates)) < _FEWEST_ROWS[model]:
        raise DataError(
            f"{where} {rows} usable date(s), and at least {_FEWEST_ROWS[model]} are needed. "
            "Check the dates, and --from and --to"
        )


def _check_positive(series: list[History], model: str) -> None:
    for history in series:
        for row in np.flatnonzero(history.values <= 0):
            raise DataError(
                f"{history.table.name}: {history.columns.returns} is {history.values[row]:g} on "
                f"{day(history.dates[row])}, but the {model} model needs positive values. "
                "Empty the cell, or leave the date out with --from or --to"
            )
